//! Why an input was refused.

use std::path::{Path, PathBuf};
use std::{fmt, io};

/// An input that cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// The file could not be opened or read.
    #[error("cannot read {}: {cause}", printable_path(path))]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
    /// The content is wrong. The text names the cause and the remedy.
    #[error("{0}")]
    Invalid(String),
}

impl InputError {
    /// The same error, with the file that it concerns.
    #[must_use]
    pub fn in_file(self, path: &Path) -> Self {
        self.within(printable_path(path))
    }

    pub(super) fn within(self, place: impl fmt::Display) -> Self {
        match self {
            Self::Invalid(problem) => Self::Invalid(format!("{place}: {problem}")),
            unreadable => unreadable,
        }
    }
}

/// Returns an [`InputError::Invalid`] with a formatted text.
macro_rules! refuse {
    ($($text:tt)*) => {
        return Err($crate::InputError::Invalid(format!($($text)*)))
    };
}
pub(super) use refuse;

/// A path for a message: on one line, with control characters spelled out.
pub fn printable_path(path: &Path) -> String {
    packshare_plan::printable(&path.to_string_lossy())
}

/// A piece of a file, quoted and short enough for a message.
pub(super) fn quote(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Some names, quoted and few enough for a message.
pub(super) fn list<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let shown = names.by_ref().take(12).map(quote).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
