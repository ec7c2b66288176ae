//! A model's output for people, for programs and as a file.

use std::fmt;
use std::num::NonZero;
use std::path::{Path, PathBuf};

use packshare_model::input::{self, shape_text};
use serde::Serialize;

use crate::data::Signature;
use crate::files::{self, Access};
use crate::output::{Column, Table, units};
use crate::{Error, ErrorKind, Input, Output, Result};

/// How many rows are listed when a file has them all.
const ROWS_BESIDE_A_FILE: usize = 10;
const VALUES_SHOWN: usize = 8;
const CLASSES_FOR_ONE_SAMPLE: usize = 3;

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Results")]
pub struct ResultArgs {
    /// Write the model's first floating-point output here, as a float32 .npy array
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Report accuracy against these true classes: a .npy array, or text with one on each line
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    /// The names of the classes, one on each line
    #[arg(long, value_name = "FILE")]
    classes: Option<PathBuf>,
    /// Show this many classes for each sample [default: 3 for one sample, else 1]
    #[arg(long, value_name = "COUNT")]
    top: Option<NonZero<usize>>,
}

impl ResultArgs {
    /// Checks, before the run, all that could fail after it. `sources` must not be overwritten.
    pub fn prepare<'a>(
        &'a self,
        signature: Signature<'_>,
        input: &'a Input,
        sources: &[&Path],
    ) -> Result<Presenter<'a>> {
        if let Some(output) = &self.output {
            let own = [&self.labels, &self.classes].into_iter().flatten().map(PathBuf::as_path);
            files::check_apart(output, own.chain(sources.iter().copied()))?;
            files::check_writable(output)?;
        }
        let (row, shape) = (signature.row(), signature.output_shape);
        let classes = row.classes();
        if classes == 0 && (self.labels.is_some() || self.classes.is_some()) {
            let shape = shape_text(shape);
            let problem = format!("the model's output, {shape}, is not a score for each class");
            return Err(Error::new(
                ErrorKind::Settings,
                problem + "; leave out --labels and --classes",
            ));
        }
        let own_names = signature.tail.class_names();
        let own_names = if own_names.len() == classes { own_names } else { &[] };
        let class_names = match &self.classes {
            Some(path) => input::read_class_names(path, classes)?,
            None => own_names.to_vec(),
        };
        let rows = input.sample_count() * shape.iter().product::<usize>() / row.len().max(1);
        // Labels usually name the classes as the model does, even where --classes renames them.
        let read_labels = |path| {
            let among = |names| input::read_labels(path, rows, classes, names);
            match own_names {
                [] => among(&class_names).or_else(|error| among(&[]).or(Err(error))),
                _ => among(own_names).or_else(|_| among(&class_names)),
            }
        };
        let labels = self.labels.as_deref().map(read_labels).transpose()?.unwrap_or_default();
        Ok(Presenter { args: self, sample_names: &input.0.names, class_names, labels })
    }
}

/// All that is needed to present an output, once it is there.
pub struct Presenter<'a> {
    args: &'a ResultArgs,
    sample_names: &'a [String],
    class_names: Vec<String>,
    labels: Vec<usize>,
}

impl Presenter<'_> {
    /// Writes the output file, if one is wanted, and returns what there is to show.
    pub fn finish<'a>(&'a self, output: &'a Output) -> Result<Results<'a>> {
        let file = self.args.output.as_deref();
        if let Some(path) = file {
            files::replace(path, &input::write_npy(&output.tensor), Access::Usual)?;
        }
        let usual = if output.rows().count() == 1 { CLASSES_FOR_ONE_SAMPLE } else { 1 };
        let top = self.args.top.map_or(usual, NonZero::get);
        let class = |class: usize| Class { class, class_name: self.class_names.get(class) };
        let result = |(index, values)| {
            let ranking = output.row.ranking(values).into_iter().take(top);
            let top: Vec<_> =
                ranking.map(|(index, score)| Scored { class: class(index), score }).collect();
            Item {
                file: self.sample_names.get::<usize>(index),
                best: top.first().map(|best| best.class),
                top,
                label: self.labels.get(index).map(|&label| class(label)),
                output: values,
            }
        };
        let results: Vec<_> = output.rows().enumerate().map(result).collect();
        let correct = results.iter().filter(|item| item.best == item.label).count();
        let accuracy =
            (!self.labels.is_empty()).then_some(Accuracy { correct, total: results.len() });
        Ok(Results { output_shape: output.shape(), accuracy, results, file })
    }
}

/// An output with its classes. `Display` is for people; flatten it into a JSON report.
#[derive(Serialize)]
pub struct Results<'a> {
    output_shape: &'a [usize],
    #[serde(skip_serializing_if = "Option::is_none")]
    accuracy: Option<Accuracy>,
    results: Vec<Item<'a>>,
    #[serde(skip)]
    file: Option<&'a Path>,
}

#[derive(Serialize)]
struct Accuracy {
    correct: usize,
    total: usize,
}

#[derive(Serialize)]
struct Item<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<&'a String>,
    #[serde(flatten)]
    best: Option<Class<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    top: Vec<Scored<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<Class<'a>>,
    output: &'a [f64],
}

#[derive(Clone, Copy, PartialEq, Serialize)]
struct Class<'a> {
    class: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    class_name: Option<&'a String>,
}

#[derive(Serialize)]
struct Scored<'a> {
    #[serde(flatten)]
    class: Class<'a>,
    score: f64,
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
    const FIELDS: [&'static str; 5] = ["class", "score", "next", "label", "output"];

    /// The text of each of the fields, or nothing where one does not apply.
    fn fields(&self) -> [String; 5] {
        let Some((best, others)) = self.top.split_first() else {
            let shown = self.output.iter().take(VALUES_SHOWN).map(|value| format!("{value:.4}"));
            let more = (self.output.len() > VALUES_SHOWN).then(|| "…".to_owned());
            let mut fields: [String; 5] = Default::default();
            fields[4] = shown.chain(more).collect::<Vec<_>>().join(" ");
            return fields;
        };
        let next =
            others.iter().map(|next| format!("{} ({})", next.class, units::number(next.score)));
        let label = self.label.map(|label| {
            if label == best.class { label.to_string() } else { format!("{label} (differs)") }
        });
        [
            best.class.to_string(),
            units::number(best.score),
            next.collect::<Vec<_>>().join(", "),
            label.unwrap_or_default(),
            String::new(),
        ]
    }
}

impl fmt::Display for Results<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = Vec::new();
        if let [only] = &self.results[..] {
            let fields = Item::FIELDS.into_iter().zip(only.fields());
            let filled = fields.filter(|(_, text)| !text.is_empty());
            lines.extend(filled.map(|(name, text)| format!("{name}: {text}")));
        } else {
            let column =
                |name| if name == "score" { Column::number(name) } else { Column::text(name) };
            let mut table = Table::new(["sample"].into_iter().chain(Item::FIELDS).map(column));
            let listed = if self.file.is_some() { ROWS_BESIDE_A_FILE } else { usize::MAX };
            for (index, item) in self.results.iter().enumerate().take(listed) {
                let name = item.file.cloned().unwrap_or_else(|| index.to_string());
                table.row([name].into_iter().chain(item.fields()));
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
        if let Some(path) = self.file {
            lines.push(format!("wrote {}, {}", path.display(), shape_text(self.output_shape)));
        }
        f.write_str(&lines.join("\n"))
    }
}
