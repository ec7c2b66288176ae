//! The names of a model's classes.

use std::path::Path;

use serde_json::{Map, Value};

use super::error::quote;
use super::{Result, read_file, refuse, text};

/// JSON takes many times its size in memory. This is room for a million names.
const MAX_JSON_BYTES: usize = 1 << 25;

/// Reads the names of a model's classes, of which there must be `classes` if that is known.
///
/// The file has one name on each line, or is JSON: a list, an object from positions to names, or a
/// Hugging Face `config.json` with such an object as its `id2label`.
pub fn read_class_names(path: &Path, classes: Option<usize>) -> Result<Vec<String>> {
    let parse = |bytes: &[u8]| {
        let text = text::decode(bytes)?;
        let lines = text::lines(&text)?;
        let (names, form) = match is_json(text::trim(&text)) {
            true => (from_json(text::trim(&text))?, "for each"),
            false => (lines, "on each line, with no header"),
        };
        match (names.len(), classes) {
            (0, _) => refuse!("it has no names; give one name {form}"),
            (count, Some(classes)) if count != classes => refuse!(
                "it has {count} names, but the model has {classes} classes; give one name {form}"
            ),
            _ => Ok(names),
        }
    };
    parse(&read_file(path)?).map_err(|error| error.in_file(path))
}

/// A name such as `[PAD]` starts with a bracket too, but what follows is no start of a JSON value.
fn is_json(text: &str) -> bool {
    let inside = text.strip_prefix(['[', '{']).and_then(|rest| rest.trim_start().chars().next());
    matches!(inside, Some('"' | '\'' | '[' | '{' | ']' | '}' | '-' | '0'..='9'))
}

fn from_json(text: &str) -> Result<Vec<String>> {
    if text.len() > MAX_JSON_BYTES {
        refuse!("it is over the limit of {} MiB for class names", MAX_JSON_BYTES >> 20);
    }
    match serde_json::from_str(text) {
        Ok(Value::Array(names)) => names.iter().map(name).collect(),
        Ok(Value::Object(object)) => {
            by_position(object.get("id2label").and_then(Value::as_object).unwrap_or(&object))
        }
        Ok(_) => refuse!("it is neither a list nor an object"),
        Err(cause) => refuse!("it is not valid JSON ({cause}); write it with json.dump"),
    }
}

fn by_position(object: &Map<String, Value>) -> Result<Vec<String>> {
    let name_at = |position: usize| match object.get(&position.to_string()) {
        Some(value) => name(value),
        None => refuse!(
            "it names no class {position}; give a list, an object from each position to its \
             name, or a config with id2label"
        ),
    };
    (0..object.len()).map(name_at).collect()
}

fn name(value: &Value) -> Result<String> {
    match value {
        Value::String(name) => Ok(name.clone()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => refuse!("{} is no name; give one text for each class", quote(&value.to_string())),
    }
}
