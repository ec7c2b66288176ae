//! Text from models and users: how it is shown, and how it enters the arithmetic.

/// The bits of the number that stands for a text.
pub const TEXT_BITS: u32 = 40;

/// The whole number below 2^[`TEXT_BITS`] that stands for `text` in a sample.
///
/// The client hashes its text and the owner its categories, and the parties compare the two under
/// sharing, so the categories need not be public. Another text passes for a given category with
/// odds of 2^−40. Stored weights hold these numbers, so the function must never change.
pub fn text_code(text: &[u8]) -> f64 {
    // FNV-1a. The last byte hardly reaches its top bits, so the halves are mixed once more.
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash = text.iter().fold(0xcbf2_9ce4_8422_2325, step);
    ((hash ^ (hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - TEXT_BITS)) as f64
}

/// `text` on one line, with control and direction characters spelled out. The spelling is JSON's,
/// so a JSON document keeps its meaning.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        let outside_xml = matches!(character, '\u{fffe}' | '\u{ffff}');
        if character.is_control() || reorders || outside_xml {
            shown += &format!("\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_never_change() {
        assert_eq!(
            [text_code(b""), text_code("café".as_bytes())],
            [573_124_531_413.0, 652_391_685_253.0]
        );
    }

    #[test]
    fn similar_texts_have_distinct_codes() {
        let code = |number: u32| text_code(number.to_string().as_bytes()) as u64;
        assert_eq!((0..50_000).map(code).collect::<std::collections::HashSet<_>>().len(), 50_000);
    }

    #[test]
    fn only_what_could_drive_a_terminal_is_spelled_out() {
        assert_eq!(printable("é\x1b[2J\n\u{202e}"), "é\\u001b[2J\\u000a\\u202e");
    }
}
