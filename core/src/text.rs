//! Text from users, made safe to show.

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
    fn control_characters_are_spelled_out() {
        assert_eq!(printable("é\u{1b}[2J\r\u{202e}"), "é\\u001b[2J\\u000d\\u202e");
    }
}
