//! Finding a model's input among the names that a user gave.

use std::collections::HashMap;

use super::error::quote;
use super::{Result, refuse, text};

/// Ever looser spellings of a name. The last allows for converters, which turn the heading
/// `width (cm)` into the input `width__cm_`.
const SPELLINGS: [fn(&str) -> String; 3] = [str::to_owned, in_lower_case, letters_and_digits];

pub(super) fn in_lower_case(name: &str) -> String {
    text::composed(name).to_lowercase()
}

fn letters_and_digits(name: &str) -> String {
    in_lower_case(name).chars().filter(|character| character.is_alphanumeric()).collect()
}

/// The positions of some names, under each spelling.
pub(super) struct Index([HashMap<String, Vec<usize>>; SPELLINGS.len()]);

impl Index {
    pub fn new(names: &[&str]) -> Self {
        Self(SPELLINGS.map(|spell| {
            let mut positions = HashMap::<_, Vec<_>>::new();
            for (position, name) in names.iter().enumerate() {
                positions.entry(spell(name)).or_default().push(position);
            }
            positions.remove("");
            positions
        }))
    }

    /// The positions of the names that match `wanted` most closely.
    pub fn matches(&self, wanted: &str) -> &[usize] {
        let mut spellings = self.0.iter().zip(SPELLINGS);
        spellings
            .find_map(|(positions, spell)| positions.get(&spell(wanted)))
            .map_or(&[], |all| all)
    }

    /// The position of the one name that matches `wanted` most closely, if any does.
    pub fn find(&self, wanted: &str) -> Result<Option<usize>> {
        match *self.matches(wanted) {
            [] => Ok(None),
            [position] => Ok(Some(position)),
            _ => refuse!("more than one name matches {}; make them differ", quote(wanted)),
        }
    }
}

/// Fails if two inputs, called `names`, were matched to the same position.
pub(super) fn check_distinct<'a>(
    names: impl Iterator<Item = &'a str>,
    positions: &[usize],
) -> Result<()> {
    let mut taken = HashMap::new();
    for (name, position) in names.zip(positions) {
        if let Some(other) = taken.insert(position, name) {
            refuse!(
                "one name matches both of the inputs {} and {}; spell each exactly",
                quote(other),
                quote(name)
            );
        }
    }
    Ok(())
}
