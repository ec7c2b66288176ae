//! Tables, as aligned text, CSV or HTML.

use std::fmt;

use packshare_plan::printable;
use unicode_width::UnicodeWidthStr;

/// A column's heading and what it holds.
#[derive(Debug, Clone)]
pub struct Column {
    heading: String,
    numeric: bool,
}

impl Column {
    /// A column of text, set flush left.
    pub fn text(heading: impl Into<String>) -> Self {
        Self { heading: heading.into(), numeric: false }
    }

    /// A column of numbers, set flush right.
    pub fn number(heading: impl Into<String>) -> Self {
        Self { heading: heading.into(), numeric: true }
    }
}

/// Rows under headings. `Display` aligns them, and leaves out columns whose cells are all empty.
#[derive(Debug, Clone)]
pub struct Table {
    columns: Vec<Column>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with no rows.
    pub fn new(columns: impl IntoIterator<Item = Column>) -> Self {
        Self { columns: columns.into_iter().collect(), rows: Vec::new() }
    }

    /// Adds a row. Cells missing at its end are empty.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let mut row: Vec<_> = cells.into_iter().map(|cell| printable(&cell)).collect();
        row.resize(self.columns.len(), String::new());
        self.rows.push(row);
    }

    /// The table as a CSV file.
    pub fn to_csv(&self) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in std::iter::once(&self.headings()).chain(&self.rows) {
            writer.write_record(row.iter().map(|cell| inert(cell))).expect("rows are equally long");
        }
        writer.into_inner().expect("memory takes every write")
    }

    /// The table as an HTML element.
    pub fn to_html(&self) -> String {
        let line = |tag: &str, row: &[String]| {
            let cells = row.iter().zip(&self.columns).map(|(cell, column)| {
                let side = if column.numeric { "right" } else { "left" };
                format!("<{tag} style=\"text-align: {side}\">{}</{tag}>", escape(cell))
            });
            format!("<tr>{}</tr>", cells.collect::<String>())
        };
        let body: String = self.rows.iter().map(|row| line("td", row)).collect();
        format!(
            "<table><thead>{}</thead><tbody>{body}</tbody></table>",
            line("th", &self.headings())
        )
    }

    fn headings(&self) -> Vec<String> {
        self.columns.iter().map(|column| printable(&column.heading)).collect()
    }
}

/// `text` as it must be written between the tags of HTML or SVG.
pub fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Keeps a spreadsheet from running a cell as a formula.
fn inert(cell: &str) -> String {
    let formula =
        cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    if formula { format!("'{cell}") } else { cell.to_owned() }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings = self.headings();
        let widths: Vec<_> = (0..headings.len())
            .filter_map(|index| match self.rows.iter().map(|row| row[index].width()).max() {
                Some(0) => None,
                widest => Some((index, headings[index].width().max(widest.unwrap_or(0)))),
            })
            .collect();
        let line = |row: &Vec<String>| {
            let cells = widths.iter().map(|&(index, width)| {
                let (cell, padding) = (&row[index], " ".repeat(width - row[index].width()));
                if self.columns[index].numeric { padding + cell } else { cell.clone() + &padding }
            });
            cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        let lines: Vec<_> = std::iter::once(&headings).chain(&self.rows).map(line).collect();
        f.write_str(&lines.join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(rows: [[&str; 2]; 2]) -> Table {
        let mut table = Table::new([Column::text("name"), Column::number("n"), Column::text("x")]);
        rows.into_iter().for_each(|row| table.row(row.map(String::from)));
        table
    }

    #[test]
    fn text_is_aligned_by_its_width_on_screen() {
        let text = table([["猫", "1"], ["horse", "100"]]).to_string();
        assert_eq!(text, "name     n\n猫       1\nhorse  100");
    }

    #[test]
    fn csv_cells_stay_text() {
        let csv = table([["=1+1", "-2.5"], ["a,\"b\"\n", "3"]]).to_csv();
        assert_eq!(csv, b"name,n,x\n'=1+1,-2.5,\n\"a,\"\"b\"\"\\u000a\",3,\n");
    }
}
