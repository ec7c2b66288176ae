//! The file that `--output` names.

use std::path::Path;

use packshare_clear::parts;
use packshare_error::{BuildError, printable_path};
use packshare_files::{self as files, FileAccess};
use packshare_plan::ElementType;
use packshare_readers::{shape_text, write_npy, write_npz, write_typed_npy};

use crate::{Error, Output, OutputArray, Result};

/// float32 holds every whole number up to this one exactly.
const LARGEST_EXACT_FLOAT32: f64 = (1 << f32::MANTISSA_DIGITS) as f64;

/// Writes every output to an `.npz` file, or the main one to any other, and says what it wrote.
pub fn write(path: &Path, output: &Output) -> Result<String> {
    let typed = |array: &OutputArray| {
        write_typed_npy(
            parts::tensor(array),
            parts::element(array),
            output.signature().class_names(),
        )
    };
    let (arrays, main) = (output.arrays(), &output.arrays()[0]);
    let describe = |array: &OutputArray| format!("{} {}", array.name(), shape_text(array.shape()));
    let (bytes, content) = if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("npz")) {
        let entries: Vec<_> = arrays.iter().map(|array| (array.name(), typed(array))).collect();
        let archive = write_npz(&entries).map_err(|cause| Error::file("write", path, cause))?;
        (archive, arrays.iter().map(describe).collect::<Vec<_>>().join(", "))
    } else {
        let is_too_large = parts::element(main) == ElementType::Integer
            && main.values().iter().any(|value| value.abs() > LARGEST_EXACT_FLOAT32);
        let content = match arrays.len() {
            1 => shape_text(main.shape()),
            count => format!("{}; an .npz file would hold all {count} outputs", describe(main)),
        };
        (if is_too_large { typed(main) } else { write_npy(parts::tensor(main)) }, content)
    };
    files::replace(path, &bytes, FileAccess::Usual)?;
    Ok(format!("wrote {}, {}", printable_path(path), packshare_plan::printable(&content)))
}
