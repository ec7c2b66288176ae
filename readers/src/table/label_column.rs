//! The column of labels in a table that has margins, titles or other columns beside it.

use std::collections::HashSet;

use super::sheet::Row;

const HEADINGS: [&str; 3] = ["label", "labels", "target"];

pub fn joined(row: &Row) -> String {
    row.filled().collect::<Vec<_>>().join(",")
}

fn filled_columns(row: &Row) -> impl Iterator<Item = usize> {
    (0..row.len()).filter(|&column| !row.cell(column).is_empty())
}

/// The one column of `header` whose heading says that it has the labels.
pub fn headed_column(header: &Row) -> Option<usize> {
    let says_so = |&column: &usize| {
        HEADINGS.iter().any(|heading| header.cell(column).eq_ignore_ascii_case(heading))
    };
    let mut columns = (0..header.len()).filter(says_so);
    columns.next().filter(|_| columns.next().is_none())
}

/// A text for each of `rows`, if the last `count` have a column headed as labels, or fill just one
/// column, or an index and one more.
pub fn read(rows: &[Row], count: usize) -> Option<Vec<String>> {
    let (above, data) = rows.split_at(rows.len().checked_sub(count)?);
    if let Some(column) = above.last().and_then(headed_column) {
        let labels = data.iter().map(|row| row.cell(column).to_owned());
        return Some(above.iter().map(joined).chain(labels).collect());
    }
    let columns = Vec::from_iter(filled_columns(data.first()?));
    let (&labels, index) = columns.split_last().filter(|_| columns.len() <= 2)?;
    let is_index = |&column: &usize| {
        data.iter().map(|row| row.cell(column)).collect::<HashSet<_>>().len() == count
    };
    let is_alike = |row: &Row| filled_columns(row).eq(columns.iter().copied());
    if !data.iter().all(is_alike) || !index.iter().all(is_index) {
        return None;
    }
    let mut texts = Vec::from_iter(above.iter().map(joined));
    if let (Some(header), Some(text)) = (above.last(), texts.last_mut()) {
        // A heading further right belongs to labels that are all missing.
        if filled_columns(header).last() > Some(labels) && header.cell(labels).is_empty() {
            return None;
        }
        *text = match index {
            // pandas leaves the index unnamed, and may head the labels with 0.
            &[index] if header.cell(index).is_empty() => String::new(),
            // With its index, a first label of 0 cannot pass for that header.
            [_] if header.cell(labels) == "0" => return None,
            _ => header.cell(labels).to_owned(),
        };
    }
    texts.extend(data.iter().map(|row| row.cell(labels).to_owned()));
    Some(texts)
}
