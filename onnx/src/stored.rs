//! Tensors stored in the model or in files beside it.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Component, Path};

use packshare_model::graph::Filters;
use packshare_plan::text_code;
use rayon::prelude::*;

use super::element::Element;
use super::error::{Lowered, require, shortened};
use super::limits::{Budget, check_rank, sizes};
use super::operand::Operand;
use super::proto::TensorProto;
use super::weight_cache::WeightCache;

/// The elements below which handing work to another thread costs more than it saves.
const WORDS_PER_TASK: usize = 1 << 16;
/// The bytes of external data that one thread reads at a time.
const BYTES_PER_READ: usize = 1 << 21;

/// The tensor as a constant. External data is read from `folder`, if the model has one.
pub fn load(
    tensor: &TensorProto,
    folder: Option<&Path>,
    budget: &mut Budget,
    cache: &mut WeightCache,
) -> Lowered<Operand> {
    let element = Element::from_code(tensor.data_type.into())?;
    check_rank(tensor.dims.len())?;
    let (shape, address) = (sizes(&tensor.dims, "its sizes")?, std::ptr::from_ref(tensor).addr());
    let len = budget.store(&shape, address)?;
    let read = || {
        let values = if element == Element::Text {
            let codes =
                || Vec::from_iter(tensor.string_data.iter().map(|text| text_code(text))).into();
            (tensor.string_data.len() == len).then(codes)
        } else if tensor.data_location == 1 {
            Some(read_external(tensor, folder, element, len)?)
        } else if !tensor.raw_data.is_empty() {
            (tensor.raw_data.len() == len * element.bytes())
                .then(|| from_raw(&tensor.raw_data, element))
        } else if element == Element::Float32 {
            (tensor.float_data.len() == len).then(|| Filters::from_f32(tensor.float_data.clone()))
        } else {
            from_typed(tensor, element, len).map(Filters::from)
        };
        values.ok_or(format!("its data does not fill its shape {shape:?} exactly"))
    };
    let values = cache.stored(address, read)?;
    Ok(Operand::of_filters(shape, element, values))
}

fn from_raw(raw: &[u8], element: Element) -> Filters {
    fn words<const N: usize, T: Send>(raw: &[u8], value: impl Fn([u8; N]) -> T + Sync) -> Vec<T> {
        raw.as_chunks().0.par_iter().with_min_len(WORDS_PER_TASK).map(|&word| value(word)).collect()
    }
    let half = |word| element.decode(u16::from_le_bytes(word).into());
    match element.bytes() {
        4 if element.is_float() => Filters::from_f32(words(raw, f32::from_le_bytes)),
        2 if element.is_float() => Filters::from_f32(words(raw, |word| half(word) as f32)),
        1 => words(raw, |[byte]| element.decode(byte.into())).into(),
        2 => words(raw, half).into(),
        4 => words(raw, |word| element.decode(u32::from_le_bytes(word).into())).into(),
        _ => words(raw, |word| element.decode(u64::from_le_bytes(word))).into(),
    }
}

fn from_typed(tensor: &TensorProto, element: Element, len: usize) -> Option<Vec<f64>> {
    fn exactly<T: Copy>(len: usize, field: &[T], value: impl Fn(T) -> f64) -> Option<Vec<f64>> {
        (field.len() == len).then(|| field.iter().copied().map(value).collect())
    }
    match element {
        Element::Float64 => exactly(len, &tensor.double_data, f64::from),
        Element::Signed { bytes: 8 } => exactly(len, &tensor.int64_data, |x| x as f64),
        Element::Unsigned { bytes: 4 | 8 } => exactly(len, &tensor.uint64_data, |x| x as f64),
        _ => exactly(len, &tensor.int32_data, |bits| element.decode(bits as u64)),
    }
}

fn read_external(
    tensor: &TensorProto,
    folder: Option<&Path>,
    element: Element,
    count: usize,
) -> Lowered<Filters> {
    let len = count * element.bytes();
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
    if element == Element::Float32 && cfg!(target_endian = "little") {
        let mut values = vec![0f32; count];
        read_at(&path, offset, bytemuck::cast_slice_mut(&mut values)).map_err(unreadable)?;
        return Ok(Filters::from_f32(values));
    }
    let mut bytes = vec![0; len];
    read_at(&path, offset, &mut bytes).map_err(unreadable)?;
    Ok(from_raw(&bytes, element))
}

/// Fills `bytes` from `offset` on. All cores take part, since most of the time goes to fresh pages.
fn read_at(path: &Path, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    bytes.par_chunks_mut(BYTES_PER_READ).enumerate().try_for_each(|(index, part)| {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(offset + (index * BYTES_PER_READ) as u64))?;
        file.read_exact(part)
    })
}
