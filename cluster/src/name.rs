//! The names of models and of cluster entries, and a model name's spelling inside file names.

use std::fmt;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_plan::printable;
use serde::{Deserialize, Serialize};

use super::key::PUBLIC_MARK;
use super::text::from_hex;

/// At three characters a byte, its spelling still fits a file name.
const MAX_BYTES: usize = 64;

/// Any short line of printable text.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Name(String);

impl Name {
    pub fn new(text: &str) -> Result<Self> {
        if (1..=MAX_BYTES).contains(&text.len()) && printable(text) == text {
            return Ok(Self(text.into()));
        }
        let rule = format!("a model's name is 1 to {MAX_BYTES} bytes with no control characters");
        Err(Error::new(ErrorKind::Settings, rule))
    }

    /// Refuses a name that people could not tell from another. Stored models may have such names.
    pub fn check_new(&self) -> Result<(), String> {
        if self.0.trim() == self.0 {
            return Ok(());
        }
        Err(format!("{self} cannot name a new model: it starts or ends with a space"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// A spelling with no separator, dot or capital, so no file system gives it a meaning.
    pub fn escaped(&self) -> String {
        let spell = |byte| match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' => char::from(byte).to_string(),
            _ => format!("%{byte:02x}"),
        };
        self.0.bytes().map(spell).collect()
    }

    pub fn from_escaped(escaped: &str) -> Option<Self> {
        let mut pieces = escaped.split('%');
        let mut bytes = pieces.next()?.as_bytes().to_vec();
        for piece in pieces {
            let (digits, rest) = piece.split_at_checked(2)?;
            bytes.extend(from_hex::<1>(digits)?.into_iter().chain(rest.bytes()));
        }
        Self::new(str::from_utf8(&bytes).ok()?).ok().filter(|name| name.escaped() == escaped)
    }
}

/// Checks the name of a party, owner or client.
pub fn check_entry_name(text: &str) -> Result<String, String> {
    // Reading the file puts this character in place of bytes that are not UTF-8.
    if text.contains(char::REPLACEMENT_CHARACTER) {
        return Err("this name is in another encoding; save the file as UTF-8".into());
    }
    let is_plain = Name::new(text).is_ok_and(|name| name.check_new().is_ok());
    if is_plain && !text.contains(',') && !text.to_ascii_lowercase().starts_with(PUBLIC_MARK) {
        return Ok(text.into());
    }
    Err(format!(
        "a name is 1 to {MAX_BYTES} bytes with no control characters, commas or outer spaces, \
         and is not a key"
    ))
}

impl TryFrom<String> for Name {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        Self::new(&text)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_never_a_path() {
        assert_eq!(Name::new("../A é").unwrap().escaped(), "%2e%2e%2f%41%20%c3%a9");
        for text in ["mnist", "../../etc", "C:\\x", "100%", "数字", &"/".repeat(64)] {
            let name = Name::new(text).unwrap();
            assert_eq!(Name::from_escaped(&name.escaped()), Some(name));
        }
        for bad in ["", "a\nb", "\u{1b}[2J", &"a".repeat(65)] {
            assert!(Name::new(bad).is_err());
        }
        assert_eq!(Name::from_escaped("%61"), None);
    }
}
