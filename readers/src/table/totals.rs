//! Rows that sum up the others, and so are no samples.

use super::sheet::Row;
use crate::error::quote;
use crate::{Decimal, Options, Result, refuse};

/// The words with which spreadsheets in common languages label a sum, in lower case.
const SUM_WORDS: [&str; 18] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "gesamt",
    "summe",
    "gesamtergebnis",
    "ergebnis",
    "totale",
    "totaal",
    "somme",
    "suma",
    "soma",
    "summa",
    "razem",
    "итого",
    "合计",
    "合計",
];
const MEAN_WORDS: [&str; 6] = ["mean", "average", "avg", "mittelwert", "moyenne", "promedio"];
/// How far a saved sum may be from the sum of the saved numbers, which may all be rounded.
const TOLERANCE: f64 = 1e-3;

/// The columns of a table, by what the model does with them.
pub struct Columns<'a> {
    pub numbers: &'a [usize],
    /// Here `total` may be a category like any other.
    pub categories: &'a [usize],
}

/// The `rows` that are samples. Those that are left out are named in `notes`.
pub fn without_totals<'a>(
    rows: &'a [Row],
    columns: &Columns<'_>,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<&'a Row>> {
    let mut rows: Vec<_> = rows.iter().collect();
    if options.total_row == Some(false) {
        return Ok(rows);
    }
    let labels = |row: &'a Row| {
        let cells = row.cells().enumerate();
        cells.filter(|(column, _)| !columns.categories.contains(column)).map(|(_, cell)| cell)
    };
    let before = rows.len();
    rows.retain(|row| !labels(row).any(|cell| starts_with_word(cell, "subtotal")));
    if rows.len() < before {
        notes.push(format!(
            "left out the rows that are marked as subtotals: {}",
            before - rows.len()
        ));
    }

    // A row of means may follow the total, or the total may follow it. Either sums up the samples
    // alone, so the rows above are tried with and without the other.
    let is_word = |cell: &&str| is_one_of(cell, &SUM_WORDS) || is_one_of(cell, &MEAN_WORDS);
    let mut left_out = false;
    for _ in 0..2 {
        let [ref samples @ .., _, row] = rows[..] else { break };
        let above = &rows[..rows.len() - 1];
        let Some(label) = row.cells().find(is_word) else { break };
        // A word that other rows have too is a value of its column, unless the numbers agree.
        let is_own_label = labels(row).any(|cell| cell == label)
            && is_one_of(label, &SUM_WORDS)
            && !above.iter().any(|other| other.cells().any(|cell| cell == label));
        let sums_up = [above, samples].iter().filter(|above| above.len() > 1).any(|above| {
            [1, above.len()].into_iter().any(|divisor| sums_up(row, above, columns, divisor) > 0)
        });
        if !is_own_label && !sums_up {
            break;
        }
        notes.push(format!("left out line {}, which is marked {}", row.line, quote(label)));
        left_out = rows.pop().is_some();
    }

    match (options.total_row, &rows[..]) {
        _ if left_out => {}
        (Some(true), _) => drop(rows.pop()),
        (None, [above @ .., last]) if above.len() > 2 && sums_up(last, above, columns, 1) > 1 => {
            refuse!(
                "line {} is the sum of the rows above, so it could be a total or a sample; \
                 add --total-row yes or --total-row no",
                last.line
            )
        }
        _ => {}
    }
    Ok(rows)
}

/// Whether `cell` is one of `words`, as in `Total`, `TOTAL:` or `Grand total`.
fn is_one_of(cell: &str, words: &[&str]) -> bool {
    let cell = cell.to_lowercase();
    let parts: Vec<_> = cell
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|part| !part.is_empty())
        .collect();
    matches!(parts[..], [word] | ["grand", word] | [word, "général" | "general"] if words.contains(&word))
}

fn starts_with_word(cell: &str, word: &str) -> bool {
    cell.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}

/// In how many columns `row` has a number other than 0 that is the sum of those `above`, over
/// `divisor`. It is 0 if any column has another number.
fn sums_up(row: &Row, above: &[&Row], columns: &Columns<'_>, divisor: usize) -> usize {
    let agreeing = |decimal: Decimal| {
        let value =
            |row: &Row, column| row.number(column, decimal).filter(|value| value.is_finite());
        let mut count = 0;
        for &column in columns.numbers {
            let Some(stated) = value(row, column) else { continue };
            let sum: f64 = above.iter().filter_map(|row| value(row, column)).sum();
            if (sum / divisor as f64 - stated).abs() > TOLERANCE * stated.abs() {
                return 0;
            }
            count += usize::from(stated != 0.0);
        }
        count
    };
    agreeing(Decimal::Point).max(agreeing(Decimal::Comma))
}
