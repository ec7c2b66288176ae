//! A first look at each XML file in a workbook. The workbook's reader holds some of them whole, and
//! sets no limit of its own.

use std::io::{self, Write};

use crate::error::quote;
use crate::text::MAX_TEXT_BYTES;
use crate::{Result, refuse};

/// Room for four million texts, each of which has four tags.
const MAX_TAGS_OF_TEXTS: usize = 1 << 24;
/// The tags in the styles, the theme, the list of sheets, or the links between them.
const MAX_TAGS_OF_SETTINGS: usize = 1 << 20;
/// The bytes from one tag to the next. A cell holds at most 32,767 characters.
const MAX_RUN: usize = 1 << 22;

/// Takes in one unpacked file, and fails as soon as that passes a limit.
pub struct PartCheck {
    name: String,
    tags_left: usize,
    bytes_left: usize,
    run: usize,
    is_over: bool,
    /// The content, if it is the list of sheets and settings.
    settings: Option<Vec<u8>>,
}

impl PartCheck {
    pub fn new(name: &str) -> Self {
        let name = name.to_lowercase();
        let is_settings =
            ["styles.xml", "workbook.xml", ".rels"].iter().any(|end| name.ends_with(end))
                || name.contains("theme");
        let (tags_left, bytes_left) = match name.ends_with("sharedstrings.xml") {
            true => (MAX_TAGS_OF_TEXTS, MAX_TEXT_BYTES),
            false if is_settings => (MAX_TAGS_OF_SETTINGS, MAX_TEXT_BYTES),
            false => (usize::MAX, usize::MAX),
        };
        let settings = name.ends_with("workbook.xml").then(Vec::new);
        Self { name, tags_left, bytes_left, run: 0, is_over: false, settings }
    }

    pub fn check(&self) -> Result<()> {
        if self.is_over {
            refuse!(
                "the workbook's part {} is over the limit on texts or styles; save the sheet as CSV",
                quote(&self.name)
            );
        }
        Ok(())
    }

    /// Whether it asks for all formulas to be calculated when the workbook is opened. Libraries that
    /// cannot calculate ask for that, and save a 0 or nothing for each result.
    pub fn asks_to_calculate(&self) -> bool {
        let settings = String::from_utf8_lossy(self.settings.as_deref().unwrap_or_default());
        let values = settings.split("fullCalcOnLoad=").skip(1);
        values.filter_map(|value| value.get(1..)).any(|value| value.starts_with(['1', 't']))
    }
}

impl Write for PartCheck {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let tags = bytes.iter().filter(|&&byte| byte == b'<').count();
        self.run =
            if tags > 0 || !self.name.ends_with(".xml") { 0 } else { self.run + bytes.len() };
        self.is_over |=
            tags > self.tags_left || bytes.len() > self.bytes_left || self.run > MAX_RUN;
        if self.is_over {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.tags_left -= tags;
        self.bytes_left -= bytes.len();
        self.settings.iter_mut().for_each(|settings| settings.extend_from_slice(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
