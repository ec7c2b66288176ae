//! Numbers as spreadsheets write them.

use crate::Decimal;

/// Digit group separators that no locale uses as a decimal mark.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The value of `cell` when `decimal` marks the fraction. The other mark may group thousands.
/// `true` and `false` are 1 and 0.
pub(super) fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if let (true, Ok(value)) = (decimal == Decimal::Point || !cell.contains('.'), cell.parse()) {
        return Some(value);
    }
    if let Some(truth) = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)) {
        return Some(truth as f64);
    }
    let (sign, digits) = match cell.strip_prefix(['-', '−']) {
        Some(digits) => ("-", digits),
        None => ("", cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<_> = whole.split(|c| c == other || GROUP_MARKS.contains(&c)).collect();
    let all_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let grouped_in_threes = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3 && all_digits(group));
    if digits.ends_with(mark) || !all_digits(groups[0]) || (groups.len() > 1 && !grouped_in_threes)
    {
        return None;
    }
    format!("{sign}{}.{fraction}", groups.concat()).parse().ok()
}

/// Whether `cell` is a number under either decimal mark.
pub(super) fn is_number(cell: &str) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mark_gives_its_own_reading() {
        let cases = [
            ("12", Some(12.0), Some(12.0)),
            ("-1.5e-3", Some(-0.0015), None),
            ("−1,5E+02", None, Some(-150.0)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("0,234", None, Some(0.234)),
            ("1,234,567.5", Some(1_234_567.5), None),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("1.2.3", None, None),
            ("1 2", None, None),
            ("--1", None, None),
            ("1,", None, None),
            ("5%", None, None),
            ("-", None, None),
            ("", None, None),
        ];
        for (cell, point, comma) in cases {
            assert_eq!(
                (parse(cell, Decimal::Point), parse(cell, Decimal::Comma)),
                (point, comma),
                "{cell}"
            );
        }
    }
}
