//! Text files in the encodings and line endings that editors and spreadsheets write.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::UnicodeNormalization;

use super::{MAX_SAMPLES, Result, check_size, refuse};

pub(super) const MAX_TEXT_BYTES: usize = 1 << 28;

/// The text of a file, with `\n` between lines and U+FFFD for bytes of a legacy code page.
pub(super) fn decode(bytes: &[u8]) -> Result<String> {
    if bytes.len() > MAX_TEXT_BYTES {
        refuse!("it is over the limit of {} MiB for text; use .npy", MAX_TEXT_BYTES >> 20);
    }
    let unmarked = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let text = encoding.decode_without_bom_handling(&bytes[mark..]).0;
    // DOS ended files with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    if text.contains(|character: char| character.is_ascii_control() && !character.is_whitespace()) {
        refuse!(
            "it is neither an array, an image, a workbook nor text in UTF-8 or UTF-16; \
             save it as .npy, PNG or CSV"
        );
    }
    if text.starts_with("```") {
        refuse!("it is wrapped in a Markdown fence; delete the lines that start with ```");
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// `text` without the blanks and invisible marks that copying leaves around it.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| {
        character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}'..='\u{200f}')
    })
}

/// `text` with each accent joined to its letter where Unicode can (NFC), for matching names.
pub(super) fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// A warning about the first of some categories that is not composed, given each with its place.
///
/// They are not changed. A model's categories are secret and compared byte for byte, so only the
/// user can know which form it was trained on.
pub(super) fn decomposed_note<'a, Place>(
    mut categories: impl Iterator<Item = (&'a str, Place)>,
    describe: impl Fn(Place) -> String,
) -> Option<String> {
    let (_, place) = categories.find(|(text, _)| !unicode_normalization::is_nfc(text))?;
    Some(format!(
        "{} is in decomposed Unicode, so the model takes it for an unknown category unless it was \
         trained on that form; compose the text, as unicodedata.normalize(\"NFC\", text) does",
        describe(place)
    ))
}

/// The lines that are not blank, without the quotes that a spreadsheet puts around some.
pub(super) fn lines(text: &str) -> Result<Vec<String>> {
    if let Some(line) = text.lines().position(|line| line.contains(char::REPLACEMENT_CHARACTER)) {
        refuse!("line {} is not UTF-8, and its code page is unknown; save it as UTF-8", line + 1);
    }
    let unquoted = |line: &str| match line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'))
    {
        Some(inner) => inner.replace("\"\"", "\""),
        None => line.to_owned(),
    };
    let filled = text.lines().map(trim).filter(|line| !line.is_empty());
    let lines: Vec<_> = filled.take(MAX_SAMPLES + 1).map(unquoted).collect();
    check_size(lines.len(), 0)?;
    Ok(lines)
}
