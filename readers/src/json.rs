//! JSON: nested lists, or an object of them.
//!
//! Lists are read straight into an array. A tree of values would take many times the memory.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::archive::MAX_ENTRIES;
use super::array::{Array, Elements, MAX_AXES, MAX_TEXTS};
use super::input_data::{Content, Entry};
use super::{InputError, MAX_VALUES, Result, check_size, refuse, text};

/// The content of `text`, or nothing if it is not meant as JSON.
pub(super) fn parse(text: &str) -> Result<Option<Content>> {
    let text = text::trim(text);
    if !text.starts_with(['[', '{']) {
        return Ok(None);
    }
    match serde_json::from_str::<IgnoredAny>(text) {
        Ok(_) => {}
        Err(cause) if cause.is_eof() || text.ends_with([']', '}']) => refuse!(
            "it is not valid JSON ({cause}); give one whole list or object, with null for NaN"
        ),
        // A table may start with a heading such as `[mg/l]`.
        Err(_) => return Ok(None),
    }
    if text.starts_with('[') {
        return Ok(Some(Content::Array(array(text)?)));
    }
    let members = serde_json::Deserializer::from_str(text).deserialize_map(Members);
    let (mut entries, mut elements) = (Vec::new(), 0);
    for (name, value) in members.map_err(invalid)? {
        let array = array(value.get());
        elements += array.as_ref().map_or(0, |array| array.elements.len());
        check_size(1, elements)?;
        entries.push(Entry::new(name, array));
    }
    Ok(Some(Content::Named(entries)))
}

fn invalid(cause: serde_json::Error) -> InputError {
    InputError::Invalid(cause.to_string())
}

fn array(text: &str) -> Result<Array> {
    let mut found = Found::default();
    let outermost = Level { found: &mut found, depth: 0 };
    outermost.deserialize(&mut serde_json::Deserializer::from_str(text)).map_err(invalid)?;
    let elements = match (found.numbers.is_empty(), found.texts.is_empty()) {
        (_, true) => Elements::Numbers(found.numbers),
        (true, false) => Elements::Texts(found.texts),
        (false, false) => refuse!("it mixes text with numbers or null; give a list of one kind"),
    };
    Array::new(found.sizes.into_iter().flatten().collect(), elements)
}

/// What has been read of an array so far.
#[derive(Default)]
struct Found {
    /// The length of the lists at each depth, once the first of them has ended.
    sizes: Vec<Option<usize>>,
    numbers: Vec<f64>,
    texts: Vec<String>,
}

/// Reads an element or a list, which lies inside `depth` lists.
struct Level<'a> {
    found: &'a mut Found,
    depth: usize,
}

const RAGGED: &str = "its lists must be equally long and equally deep, but one differs";

impl<'a> Level<'a> {
    /// Checks that an element may stand here.
    fn element<E: de::Error>(self) -> std::result::Result<&'a mut Found, E> {
        if self.depth != self.found.sizes.len() {
            return Err(E::custom(RAGGED));
        }
        if self.found.numbers.len() == MAX_VALUES || self.found.texts.len() == MAX_TEXTS {
            let problem =
                format!("it passes the limit of {MAX_VALUES} numbers or {MAX_TEXTS} texts");
            return Err(E::custom(problem));
        }
        Ok(self.found)
    }
}

impl<'de> DeserializeSeed<'de> for Level<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> std::result::Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Level<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of numbers or of text, with one list for each of the model's inputs")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> std::result::Result<(), E> {
        self.element().map(|found| found.numbers.push(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> std::result::Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> std::result::Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> std::result::Result<(), E> {
        self.visit_f64(value.into())
    }

    fn visit_unit<E: de::Error>(self) -> std::result::Result<(), E> {
        self.visit_f64(f64::NAN)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<(), E> {
        self.element().map(|found| found.texts.push(text.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> std::result::Result<(), A::Error> {
        let Self { found, depth } = self;
        if depth == MAX_AXES {
            return Err(de::Error::custom(format!("it passes the limit of {MAX_AXES} axes")));
        }
        if depth == found.sizes.len() {
            if !found.numbers.is_empty() || !found.texts.is_empty() {
                return Err(de::Error::custom(RAGGED));
            }
            found.sizes.push(None);
        }
        let mut len = 0;
        while list.next_element_seed(Level { found, depth: depth + 1 })?.is_some() {
            len += 1;
        }
        match *found.sizes[depth].get_or_insert(len) == len {
            true => Ok(()),
            false => Err(de::Error::custom(RAGGED)),
        }
    }
}

/// Reads an object's members, leaving their values as text.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(
        self,
        mut map: A,
    ) -> std::result::Result<Self::Value, A::Error> {
        let mut members = Vec::new();
        while let Some(member) = map.next_entry()? {
            if members.len() == MAX_ENTRIES {
                let problem = format!("it passes the limit of {MAX_ENTRIES} entries");
                return Err(de::Error::custom(problem));
            }
            members.push(member);
        }
        Ok(members)
    }
}
