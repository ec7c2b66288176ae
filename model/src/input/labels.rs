//! Class names, and the true class of each sample.

use std::collections::HashMap;
use std::path::Path;

use super::error::quote;
use super::{MAX_SAMPLES, Result, check_size, npy, read_file, refuse, shape_text, text};

/// Reads the names of a model's `classes`, one on each line.
pub fn read_class_names(path: &Path, classes: usize) -> Result<Vec<String>> {
    let parse = |bytes: &[u8]| {
        let names = lines(bytes)?;
        if names.len() != classes {
            refuse!(
                "it has {} names, but the model has {classes} classes; \
                 give one name on each line, with no header",
                names.len()
            );
        }
        Ok(names)
    };
    parse(&read_file(path)?).map_err(|error| error.in_file(path))
}

/// Reads the true class of each of `count` samples, as an index below `classes`.
///
/// The file is a `.npy` array of classes or of one-hot rows, or text with a class on each line. A
/// class is one of `names` if it matches one, and otherwise an index.
pub fn read_labels(
    path: &Path,
    count: usize,
    classes: usize,
    names: &[String],
) -> Result<Vec<usize>> {
    labels(&read_file(path)?, count, classes, names).map_err(|error| error.in_file(path))
}

fn labels(bytes: &[u8], count: usize, classes: usize, names: &[String]) -> Result<Vec<usize>> {
    let named: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    // Were numbers both names and indices, a wrong one could pass as the other.
    let numbered = !names.is_empty() && names.iter().all(|name| name.parse::<i64>().is_ok());
    let class = |label: &str| {
        let number = label.parse::<f64>().ok().filter(|number| number.fract() == 0.0);
        let spelled = number.map_or(label.to_owned(), |number| number.to_string());
        let index = number.filter(|number| !numbered && (0.0..classes as f64).contains(number));
        let by_name = named.get(label).or_else(|| named.get(spelled.as_str()));
        by_name.copied().or(index.map(|index| index as usize))
    };

    let labels = if bytes.starts_with(npy::MAGIC) {
        let array = npy::parse(bytes)?.0;
        if array.shape() == [count, classes] {
            return array.values().chunks(classes).map(one_hot).collect();
        }
        if array.values().len() != count {
            let shape = shape_text(array.shape());
            refuse!(
                "the labels are {shape}, but there are {count} samples; give one class for each"
            );
        }
        array.values().iter().map(f64::to_string).collect()
    } else {
        let mut lines = lines(bytes)?;
        if lines.len() == count + 1
            && class(&lines[0]).is_none()
            && lines[0].parse::<f64>().is_err()
        {
            lines.remove(0);
        }
        if lines.len() != count {
            refuse!("it has {} labels for {count} samples; give one on each line", lines.len());
        }
        lines
    };
    let resolve = |label: &String| match class(label) {
        Some(class) => Ok(class),
        None if numbered => refuse!("the label {} is none of the model's classes", quote(label)),
        None => refuse!(
            "the label {} is no class; use 0 to {}, or a name from --classes",
            quote(label),
            classes - 1
        ),
    };
    labels.iter().map(resolve).collect()
}

fn one_hot(row: &[f64]) -> Result<usize> {
    let others = row.iter().filter(|&&value| value == 0.0).count();
    match row.iter().position(|&value| value == 1.0) {
        Some(class) if others + 1 == row.len() => Ok(class),
        _ => refuse!("a row of labels is not one 1 among zeros; give one class for each sample"),
    }
}

/// The lines that are not blank, without the quotes that a spreadsheet puts around some.
fn lines(bytes: &[u8]) -> Result<Vec<String>> {
    let text = text::decode(bytes)?;
    if let Some(line) = text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER)) {
        refuse!("line {} is not UTF-8, and its code page is unknown; save it as UTF-8", line + 1);
    }
    let unquoted = |line: &str| match line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'))
    {
        Some(inner) => inner.replace("\"\"", "\""),
        None => line.to_owned(),
    };
    let filled = text.lines().map(text::trim).filter(|line| !line.is_empty());
    let lines: Vec<_> = filled.take(MAX_SAMPLES + 1).map(unquoted).collect();
    check_size(lines.len(), 0)?;
    Ok(lines)
}
