//! The true class of each sample.

use std::collections::HashMap;
use std::path::Path;

use super::array::{Array, Elements};
use super::error::quote;
use super::input_data::{Content, entry_for};
use super::{Result, read_file, refuse, shape_text, text};

/// The most lines of titles and headings above the labels.
const MAX_LINES_ABOVE: usize = 8;

/// The true classes of some samples, as a file spells them.
#[derive(Debug)]
pub struct Labels {
    spelled: Spelled,
    /// What the user should know about how they were read.
    pub note: Option<String>,
}

#[derive(Debug)]
enum Spelled {
    /// A name or a number for each sample, perhaps after titles and a header. There are two
    /// readings if the lines could also be split into cells.
    Lines(Vec<Vec<String>>),
    /// The position of the 1 in each one-hot row, and the rows' length.
    OneHot(Vec<usize>, usize),
}

impl Labels {
    /// Reads the labels of `count` samples: an array of classes or of one-hot rows, or a table with
    /// one class in each row, which may have titles, and a header and an index column as pandas writes them.
    pub fn read(path: &Path, count: usize) -> Result<Self> {
        Self::parse(&read_file(path)?, count).map_err(|error| error.in_file(path))
    }

    fn parse(bytes: &[u8], count: usize) -> Result<Self> {
        let mut readings = match Content::parse(bytes)? {
            Content::Array(array) => return Self::from_array(&array, count),
            Content::Named(entries) | Content::Columns(entries) => {
                return Self::from_array(entry_for(&entries, "labels", true)?.array()?, count);
            }
            Content::Table(table) => table.label_readings(count)?,
            Content::Picture(_) | Content::Folder(_) => refuse!("it is an image, not labels"),
        };
        let (given, mut note) = (readings[0].len(), None);
        for lines in &mut readings {
            // pandas heads a column that has no name with 0.
            if lines.len() == count + 1 && lines[0] == "0" {
                lines.remove(0);
                note = Some("took the 0 on its first line for a header".to_owned());
            }
        }
        readings.retain(|lines| {
            let Some(above) = lines.len().checked_sub(count) else { return false };
            let (above, labels) = lines.split_at(above);
            let is_label = |line: &String| {
                let mut cells = line.split([',', ';', '\t', '|']);
                labels.contains(line) || cells.all(|cell| cell.parse::<f64>().is_ok())
            };
            above.len() <= MAX_LINES_ABOVE && !above.iter().any(is_label)
        });
        if readings.is_empty() {
            refuse!("it has {given} labels for {count} samples; give one on each line");
        }
        Ok(Self { spelled: Spelled::Lines(readings), note })
    }

    fn from_array(array: &Array, count: usize) -> Result<Self> {
        let spelled = match (&array.elements, &array.shape[..]) {
            (Elements::Texts(texts), _) if texts.len() == count => {
                Spelled::Lines(vec![texts.clone()])
            }
            (Elements::Numbers(values) | Elements::Bytes(values), _) if values.len() == count => {
                Spelled::Lines(vec![values.iter().map(f64::to_string).collect()])
            }
            (Elements::Numbers(values) | Elements::Bytes(values), &[rows, len])
                if rows == count =>
            {
                Spelled::OneHot(values.chunks(len).map(one_hot).collect::<Result<_>>()?, len)
            }
            (_, shape) => refuse!(
                "the labels are {}, but there are {count} samples; give one class for each",
                shape_text(shape)
            ),
        };
        Ok(Self { spelled, note: None })
    }

    /// The position of each of the `count` samples' classes, among `classes` if their number is
    /// known. A label is one of `names` if it matches one, and otherwise a position.
    pub fn classes(
        &self,
        count: usize,
        classes: Option<usize>,
        names: &[String],
    ) -> Result<Vec<usize>> {
        match (&self.spelled, classes) {
            (&Spelled::OneHot(_, len), Some(classes)) if len != classes => {
                refuse!("its rows have {len} numbers, but the model has {classes} classes")
            }
            (Spelled::OneHot(positions, _), _) => Ok(positions.clone()),
            (Spelled::Lines(readings), _) => {
                // A name may hold a comma, so whole lines are tried first.
                let mut outcomes =
                    readings.iter().map(|lines| resolve(lines, count, classes, names));
                let whole = outcomes.next().expect("there is always one reading");
                whole.or_else(|error| outcomes.next().unwrap_or(Err(error)))
            }
        }
    }
}

fn resolve(
    lines: &[String],
    count: usize,
    classes: Option<usize>,
    names: &[String],
) -> Result<Vec<usize>> {
    let named: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let composed: HashMap<String, usize> =
        names.iter().map(|name| text::composed(name)).zip(0..).collect();
    // Were numbers both names and positions, a wrong one could pass as the other.
    let numbered = !names.is_empty() && names.iter().all(|name| name.parse::<i64>().is_ok());
    let positions = 0.0..classes.unwrap_or(u32::MAX as usize) as f64;
    let class = |label: &str| {
        let number = super::table::plain_number(label).filter(|number| number.fract() == 0.0);
        let spelled = number.map_or(label.to_owned(), |number| number.to_string());
        let position = number.filter(|number| !numbered && positions.contains(number));
        let by_name = named.get(label).or_else(|| named.get(spelled.as_str()));
        let by_name = by_name.or_else(|| composed.get(&text::composed(label)));
        by_name.copied().or(position.map(|position| position as usize))
    };
    let (header, labels) = lines.split_at(lines.len().saturating_sub(count));
    if header.iter().any(|header| class(header).is_some()) {
        refuse!("it has {} labels for {count} samples; give one on each line", lines.len());
    }
    let resolve = |label: &String| match class(label) {
        Some(class) => Ok(class),
        None if numbered => refuse!("the label {} is none of the model's classes", quote(label)),
        None => refuse!(
            "the label {} is no class; use {}, or a name from --classes",
            quote(label),
            classes.map_or("a number from 0".to_owned(), |count| format!("0 to {}", count - 1))
        ),
    };
    labels.iter().map(resolve).collect()
}

fn one_hot(row: &[f64]) -> Result<usize> {
    let others = row.iter().filter(|&&value| value == 0.0).count();
    match row.iter().position(|&value| value == 1.0) {
        Some(class) if others + 1 == row.len() => Ok(class),
        _ => refuse!("a row of labels is not one 1 among zeros; give one class for each sample"),
    }
}
