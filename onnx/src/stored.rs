//! Tensors stored in the model or in files beside it.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Component, Path};

use packshare_plan::text_code;
use rayon::prelude::*;

use super::element::Element;
use super::error::{Lowered, require, shortened};
use super::limits::{Budget, check_rank, sizes};
use super::operand::Operand;
use super::proto::TensorProto;

/// The elements below which handing work to another thread costs more than it saves.
const WORDS_PER_TASK: usize = 1 << 16;

/// The tensor as a constant. External data is read from `folder`, if the model has one.
pub fn load(tensor: &TensorProto, folder: Option<&Path>, budget: &mut Budget) -> Lowered<Operand> {
    let element = Element::from_code(tensor.data_type.into())?;
    check_rank(tensor.dims.len())?;
    let shape = sizes(&tensor.dims, "its sizes")?;
    let len = budget.store(&shape, std::ptr::from_ref(tensor).addr())?;
    let values = if element == Element::Text {
        (tensor.string_data.len() == len)
            .then(|| tensor.string_data.iter().map(|text| text_code(text)).collect())
    } else if tensor.data_location == 1 {
        from_raw(&read_external(tensor, folder, len * element.bytes())?, element, len)
    } else if tensor.raw_data.is_empty() {
        from_typed(tensor, element, len)
    } else {
        from_raw(&tensor.raw_data, element, len)
    };
    let values = values.ok_or(format!("its data does not fill its shape {shape:?} exactly"))?;
    Ok(Operand::constant(shape, element, values))
}

fn from_raw(raw: &[u8], element: Element, len: usize) -> Option<Vec<f64>> {
    fn words<const N: usize>(raw: &[u8], element: Element) -> Vec<f64> {
        let word = |bytes: &[u8; N]| {
            let mut bits = [0; 8];
            bits[..N].copy_from_slice(bytes);
            element.decode(u64::from_le_bytes(bits))
        };
        raw.as_chunks().0.par_iter().with_min_len(WORDS_PER_TASK).map(word).collect()
    }
    (raw.len() == len * element.bytes()).then(|| match element.bytes() {
        1 => words::<1>(raw, element),
        2 => words::<2>(raw, element),
        4 => words::<4>(raw, element),
        _ => words::<8>(raw, element),
    })
}

fn from_typed(tensor: &TensorProto, element: Element, len: usize) -> Option<Vec<f64>> {
    fn exactly<T: Copy>(len: usize, field: &[T], value: impl Fn(T) -> f64) -> Option<Vec<f64>> {
        (field.len() == len).then(|| field.iter().copied().map(value).collect())
    }
    match element {
        Element::Float32 => exactly(len, &tensor.float_data, f64::from),
        Element::Float64 => exactly(len, &tensor.double_data, f64::from),
        Element::Signed { bytes: 8 } => exactly(len, &tensor.int64_data, |x| x as f64),
        Element::Unsigned { bytes: 4 | 8 } => exactly(len, &tensor.uint64_data, |x| x as f64),
        _ => exactly(len, &tensor.int32_data, |bits| element.decode(bits as u64)),
    }
}

fn read_external(tensor: &TensorProto, folder: Option<&Path>, len: usize) -> Lowered<Vec<u8>> {
    let entry = |key| tensor.external_data.iter().find(|e| e.key == key).map(|e| e.value.as_str());
    let number = |key, default| {
        let parsed = entry(key).map_or(Ok(default), str::parse::<u64>);
        parsed.map_err(|_| format!("the {key} of its external data is not a number"))
    };
    let location = entry("location").ok_or("its external data has no location")?;
    let offset = number("offset", 0)?;
    let length = number("length", len as u64)?;
    // Some writers store 0 for "as long as the tensor".
    require!(
        length == len as u64 || length == 0,
        "its external data has {length} bytes, not {len}"
    );

    let name = shortened(location);
    let folder = folder.ok_or(format!(
        "its values are in the external file '{name}'; read the model from its path, not from memory"
    ))?;
    let unreadable = |cause| {
        format!(
            "cannot read the external data file '{name}': {cause}; keep it beside the model, \
             under the name that it was exported with"
        )
    };
    let outside = format!(
        "the external data file '{name}' is outside the model's folder, or is a link that leads \
         out of it; put the file itself beside the model"
    );
    let descends = |part| matches!(part, Component::Normal(_) | Component::CurDir);
    require!(Path::new(location).components().all(descends), "{outside}");
    let folder = folder.canonicalize().map_err(unreadable)?;
    let path = folder.join(location).canonicalize().map_err(unreadable)?;
    require!(path.starts_with(&folder), "{outside}");

    // Checked before opening, which would block on a pipe.
    let metadata = path.metadata().map_err(unreadable)?;
    require!(metadata.is_file(), "the external data '{name}' is not a regular file");
    require!(
        offset.saturating_add(len as u64) <= metadata.len(),
        "the external data file '{name}' is truncated; copy it again"
    );
    let mut bytes = vec![0; len];
    let mut file = File::open(&path).map_err(unreadable)?;
    file.seek(SeekFrom::Start(offset)).map_err(unreadable)?;
    file.read_exact(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}
