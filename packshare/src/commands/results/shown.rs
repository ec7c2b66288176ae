//! Results as text and as JSON.

use std::fmt;

use packshare_plan::{ElementType, printable};
use serde::{Serialize, Serializer};

use crate::output::{Column, Table, units};

/// How many rows are listed when a file has them all.
const ROWS_BESIDE_A_FILE: usize = 10;
const VALUES_SHOWN: usize = 8;
const CLASSES_SHOWN: usize = 128;

/// An output with its classes. `Display` is for people; flatten it into a JSON report.
#[derive(Serialize)]
pub struct Results<'a> {
    pub(super) output_shape: &'a [usize],
    pub(super) outputs: Vec<Array<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) accuracy: Option<Accuracy>,
    pub(super) results: Vec<Item<'a>>,
    /// A sentence on the file that was written.
    #[serde(skip)]
    pub(super) written: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Array<'a> {
    pub name: &'a str,
    pub shape: &'a [usize],
    /// Whether the text lists its values, which it does unless the class and scores tell them.
    #[serde(skip)]
    pub is_listed: bool,
}

#[derive(Serialize)]
pub(super) struct Accuracy {
    pub correct: usize,
    pub total: usize,
}

#[derive(Serialize)]
pub(super) struct Item<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<&'a String>,
    #[serde(flatten)]
    pub best: Option<Class<'a>>,
    /// What a multi-label model chose, or the class of each token or pixel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub classes: Option<Vec<Class<'a>>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub top: Vec<Scored<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<Class<'a>>,
    pub output: &'a [f64],
    #[serde(skip_serializing_if = "is_single", serialize_with = "by_name")]
    pub outputs: Vec<Values<'a>>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
pub(super) struct Class<'a> {
    pub class: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class_name: Option<&'a String>,
}

#[derive(Serialize)]
pub(super) struct Scored<'a> {
    #[serde(flatten)]
    pub class: Class<'a>,
    pub score: f64,
}

/// One item's part of one output.
pub(super) struct Values<'a> {
    pub name: &'a str,
    pub element: ElementType,
    pub values: &'a [f64],
    /// What the values of a text output are indices of.
    pub texts: &'a [String],
}

fn is_single(outputs: &[Values<'_>]) -> bool {
    outputs.len() == 1
}

fn by_name<S: Serializer>(outputs: &[Values<'_>], json: S) -> Result<S::Ok, S::Error> {
    json.collect_map(outputs.iter().map(|output| (output.name, output)))
}

impl Values<'_> {
    fn text(&self, value: f64) -> &str {
        self.texts.get(value as usize).map_or("", String::as_str)
    }
}

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        let values = self.values.iter().copied();
        match self.element {
            ElementType::Real => json.collect_seq(values),
            ElementType::Byte | ElementType::Integer => json.collect_seq(values.map(|x| x as i64)),
            ElementType::Boolean => json.collect_seq(values.map(|x| x != 0.0)),
            ElementType::Text => json.collect_seq(values.map(|x| self.text(x))),
        }
    }
}

impl fmt::Display for Values<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.values.iter().take(VALUES_SHOWN).map(|&value| match self.element {
            ElementType::Real => format!("{value:.4}"),
            ElementType::Text => self.text(value).to_owned(),
            ElementType::Byte | ElementType::Integer | ElementType::Boolean => value.to_string(),
        });
        let more = (self.values.len() > VALUES_SHOWN).then(|| "…".to_owned());
        f.write_str(&shown.chain(more).collect::<Vec<_>>().join(" "))
    }
}

impl fmt::Display for Class<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.class_name {
            Some(name) => name.fmt(f),
            None => self.class.fmt(f),
        }
    }
}

impl Item<'_> {
    const CLASS_FIELDS: [&'static str; 4] = ["class", "score", "next", "label"];

    /// The text of each of the class fields, or nothing where one does not apply.
    fn class_fields(&self) -> [String; 4] {
        let class = match self.classes.as_deref() {
            Some([]) => "none".to_owned(),
            Some(classes) => {
                let more = (classes.len() > CLASSES_SHOWN).then(|| "…".to_owned());
                let shown = classes.iter().take(CLASSES_SHOWN).map(Class::to_string);
                shown.chain(more).collect::<Vec<_>>().join(", ")
            }
            None => self.best.map(|class| class.to_string()).unwrap_or_default(),
        };
        let scored = |next: &Scored<'_>| format!("{} ({})", next.class, units::number(next.score));
        let label = self.label.map(|label| {
            if Some(label) == self.best { label.to_string() } else { format!("{label} (differs)") }
        });
        [
            class,
            self.top.first().map(|best| units::number(best.score)).unwrap_or_default(),
            self.top.iter().skip(1).map(scored).collect::<Vec<_>>().join(", "),
            label.unwrap_or_default(),
        ]
    }
}

impl Results<'_> {
    fn headings(&self) -> impl Iterator<Item = &str> {
        let listed = self.outputs.iter().filter(|array| array.is_listed);
        let names = listed.map(|array| if self.outputs.len() == 1 { "output" } else { array.name });
        Item::CLASS_FIELDS.into_iter().chain(names)
    }

    /// The text under each of the headings.
    fn fields(&self, item: &Item<'_>) -> impl Iterator<Item = String> {
        let listed = item.outputs.iter().zip(&self.outputs).filter(|(_, array)| array.is_listed);
        item.class_fields().into_iter().chain(listed.map(|(values, _)| values.to_string()))
    }
}

impl fmt::Display for Results<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        if let [only] = &self.results[..] {
            let filled =
                self.headings().zip(self.fields(only)).filter(|(_, text)| !text.is_empty());
            lines.extend(filled.map(|(name, text)| printable(&format!("{name}: {text}"))));
        } else {
            let column =
                |name| if name == "score" { Column::number(name) } else { Column::text(name) };
            let mut table = Table::new(["sample"].into_iter().chain(self.headings()).map(column));
            let listed = if self.written.is_some() { ROWS_BESIDE_A_FILE } else { usize::MAX };
            for (index, item) in self.results.iter().enumerate().take(listed) {
                let name = item.file.cloned().unwrap_or_else(|| index.to_string());
                table.row([name].into_iter().chain(self.fields(item)));
            }
            lines.push(table.to_string());
            if self.results.len() > listed {
                lines.push(format!("… and {} more", self.results.len() - listed));
            }
        }
        if let Some(Accuracy { correct, total }) = self.accuracy {
            let percent = 100.0 * correct as f64 / total as f64;
            lines.push(format!("accuracy: {correct} of {total} ({percent:.1}%)"));
        }
        lines.extend(self.written.clone());
        f.write_str(&lines.join("\n"))
    }
}
