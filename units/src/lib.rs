//! Numbers as people read them.

/// `value` to at least three significant digits, with an exponent only when it is tiny or huge.
pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".to_owned(),
        size if (1e-4..1e12).contains(&size) => {
            let decimals = (2.0 - size.log10().floor()).max(0.0) as usize;
            format!("{value:.decimals$}")
        }
        _ => format!("{value:.2e}"),
    }
}

/// A count with its noun, such as `1 batch` or `2 batches`.
pub fn count(count: usize, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}

/// A size in decimal units, such as `4.20 MB`.
pub fn bytes(count: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|(size, _)| count as f64 >= *size) {
        Some((size, unit)) => format!("{} {unit}", number(count as f64 / size)),
        None => format!("{count} B"),
    }
}

/// A duration, such as `12.3 ms` or `4.56 s`.
pub fn seconds(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{:.1} ms", seconds * 1e3)
    } else {
        format!("{} s", number(seconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_digits_are_shown() {
        assert_eq!([0.0, -0.012345, 1234.6, 2e-7].map(number), ["0", "-0.0123", "1235", "2.00e-7"]);
        assert_eq!([999, 4_200_000].map(bytes), ["999 B", "4.20 MB"]);
        assert_eq!([0.01234, 4.561].map(seconds), ["12.3 ms", "4.56 s"]);
    }
}
