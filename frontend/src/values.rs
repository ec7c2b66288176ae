//! The values of options, as people write them.

use std::time::Duration;

use packshare_clear::Protocol;
use packshare_model::planner::Reveal;
use packshare_net::{LinkModel, ParseLinkError};
use packshare_plan::Rounding;
use packshare_readers::{Background, Channels, Decimal, Resize};

/// A choice among a few values, each of which has a name.
pub trait Named: Copy + PartialEq + Send + Sync + 'static {
    /// Every value, with its name.
    const NAMES: &[(&str, Self)];

    /// Its name.
    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, value)| *value == self).expect("each has a name").0
    }
}

impl Named for Protocol {
    const NAMES: &[(&str, Self)] = &[("fused", Self::Fused), ("paper", Self::Paper)];
}

impl Named for Rounding {
    const NAMES: &[(&str, Self)] = &[("random", Self::Random), ("exact", Self::Exact)];
}

impl Named for Reveal {
    const NAMES: &[(&str, Self)] = &[("scores", Self::Scores), ("label", Self::Label)];
}

impl Named for Resize {
    const NAMES: &[(&str, Self)] = &[("crop", Self::Crop), ("stretch", Self::Stretch)];
}

impl Named for Background {
    const NAMES: &[(&str, Self)] = &[("white", Self::White), ("black", Self::Black)];
}

impl Named for Channels {
    const NAMES: &[(&str, Self)] = &[("first", Self::First), ("last", Self::Last)];
}

impl Named for Decimal {
    const NAMES: &[(&str, Self)] = &[("point", Self::Point), ("comma", Self::Comma)];
}

/// Parses a number of bits. The planner says how many are usable.
pub fn bits(text: &str) -> Result<u32, String> {
    let bits = text.parse::<i64>().map_err(|why| why.to_string())?;
    bits.try_into().map_err(|_| format!("{bits} is not in 0..={}", u32::MAX))
}

/// Parses a network to emulate, or `none`.
pub fn link(text: &str) -> Result<Option<LinkModel>, ParseLinkError> {
    if text.eq_ignore_ascii_case("none") { Ok(None) } else { text.parse().map(Some) }
}

/// Parses a size such as `500MB`, `1.5G` or `2GiB`.
pub fn byte_count(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(n, power)| n * base.powi(power as i32));
    let bytes = bytes.filter(|bytes| (1.0..1e18).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or("give a size such as 500MB or 2GB")
}

/// Parses samples in a time, such as `1000/hour`.
pub fn rate(text: &str) -> Result<(u64, Duration), &'static str> {
    let parse = || {
        let text = text.to_lowercase().replace("per", "/");
        let (samples, period) = text.split_once('/')?;
        let period = period.trim();
        let (count, unit) = period.split_at(period.find(|c: char| !c.is_ascii_digit())?);
        let unit: u64 = match unit.trim() {
            "s" | "sec" | "second" | "seconds" => 1,
            "m" | "min" | "minute" | "minutes" => 60,
            "h" | "hr" | "hour" | "hours" => 3600,
            "d" | "day" | "days" => 86_400,
            _ => return None,
        };
        let seconds = unit.checked_mul(if count.is_empty() { 1 } else { count.parse().ok()? })?;
        let samples: u64 = samples.trim().parse().ok()?;
        (samples > 0 && seconds > 0).then_some((samples, Duration::from_secs(seconds)))
    };
    parse().ok_or("give whole numbers of samples and of seconds, minutes, hours or days, as in 1000/hour or 50/10min")
}

/// Parses `[NAME=]SHAPE`. The name is empty if there is none.
pub fn named_shape(text: &str) -> Result<(String, Vec<usize>), &'static str> {
    let (name, shape) = text.rsplit_once('=').unwrap_or(("", text));
    let sizes = shape.trim().trim_matches(['(', ')', '[', ']', ',']).split(['x', 'X', '×', ',']);
    let size = |(axis, size): (usize, &str)| match size.trim() {
        "N" | "n" | "-1" | "?" | "None" | "batch" if axis == 0 => Some(1),
        size => size.parse().ok().filter(|&size| size > 0),
    };
    let shape = sizes.enumerate().map(size).collect::<Option<_>>();
    Ok((name.to_owned(), shape.ok_or("give the size of every axis, such as 1x3x224x224")?))
}

/// Parses what black and white become, such as `0..255`.
pub fn pixel_range(text: &str) -> Result<(f64, f64), &'static str> {
    let ends = text.split_once("..").or(text.split_once(','));
    ends.and_then(|(low, high)| Some((low.trim().parse().ok()?, high.trim().parse().ok()?)))
        .ok_or("give two numbers, such as 0..255 or -1..1")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_or_binary_units() {
        let sizes = ["500MB", "1.5 g", "2GiB", "4096"].map(byte_count);
        assert_eq!(sizes, [500_000_000, 1_500_000_000, 2 << 30, 4096].map(Ok));
        assert!(
            ["", "GB", "-1GB", "0", "2 apples", "nan"].map(byte_count).iter().all(Result::is_err)
        );
    }

    #[test]
    fn rates_are_read_as_people_write_them() {
        for (text, seconds) in
            [("50/s", 1), ("50/10min", 600), (" 50 per Hour ", 3600), ("50 / 7 days", 604_800)]
        {
            assert_eq!(rate(text), Ok((50, Duration::from_secs(seconds))), "{text}");
        }
        for bad in [
            "",
            "50",
            "50/",
            "50/10",
            "0/h",
            "5/0h",
            "-5/h",
            "1,000/h",
            "5/1.5h",
            "5/ms",
            "5/999999999999999999d",
        ] {
            assert!(rate(bad).is_err(), "{bad}");
        }
    }
}
