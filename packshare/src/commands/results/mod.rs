//! A model's output for people, for programs and as a file.

mod file;
mod shown;

use std::num::NonZero;
use std::path::{Path, PathBuf};

use packshare_clear::classes::ClassRule;
use packshare_clear::parts;
use packshare_error::{BuildError, printable_path};
use packshare_files as files;
use packshare_readers::{self as input, Labels, shape_text};

pub use shown::Results;
use shown::{Accuracy, Array, Class, Item, Scored, Values};

use crate::output::terminal;
use crate::{Error, ErrorKind, Input, Output, Result, Signature};

const CLASSES_FOR_ONE_SAMPLE: usize = 3;

#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Results")]
pub struct ResultArgs {
    /// Write the main output as a float32 .npy array, or every output by name if FILE ends in .npz
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Report accuracy against these true classes: an array, or a table with one in each row
    #[arg(long, value_name = "FILE")]
    labels: Option<PathBuf>,
    /// The names of the classes: one on each line, a JSON list, or a config with id2label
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
        signature: Signature,
        input: &'a Input,
        sources: &[&Path],
    ) -> Result<Presenter<'a>> {
        if let Some(output) = &self.output {
            let own = [&self.labels, &self.classes].into_iter().flatten().map(PathBuf::as_path);
            files::check_apart(output, own.chain(sources.iter().copied()))?;
            files::check_writable(output)?;
        }
        let wants_classes = self.labels.is_some() || self.classes.is_some();
        let rule = ClassRule::new(&signature, wants_classes);
        if wants_classes && !rule.classifies() {
            let shape = shape_text(&parts::ports(&signature).outputs[0].shape);
            let problem = format!("the model's output, {shape}, is not a score for each class");
            let remedy = "; leave out --labels and --classes";
            return Err(Error::new(ErrorKind::Settings, problem + remedy));
        }
        let own_names = signature.class_names();
        let own_names = if Some(own_names.len()) == rule.class_count() { own_names } else { &[] };
        let class_names = match &self.classes {
            Some(path) => input::read_class_names(path, rule.class_count())?,
            None => own_names.to_vec(),
        };
        let labels = match &self.labels {
            Some(path) => read_labels(path, &rule, input, own_names, &class_names)?,
            None => Vec::new(),
        };
        Ok(Presenter {
            args: self,
            rule,
            sample_names: &parts::samples(input).names,
            class_names,
            labels,
        })
    }
}

/// The true class of each item. `own_names` are the model's, and `shown_names` those of `--classes`.
fn read_labels(
    path: &Path,
    rule: &ClassRule,
    input: &Input,
    own_names: &[String],
    shown_names: &[String],
) -> Result<Vec<usize>> {
    if rule.is_multi_label() {
        let problem = "the model can choose several labels for a sample, and --labels gives one";
        return Err(Error::new(ErrorKind::Settings, format!("{problem}; leave out --labels")));
    }
    let count = rule.item_count(input.sample_count());
    let labels = Labels::read(path, count)?;
    // Labels usually name the classes as the model does, even where --classes renames them.
    let among = |names| labels.classes(count, rule.class_count(), names);
    let classes = match own_names {
        [] => among(shown_names).or_else(|error| among(&[]).or(Err(error))),
        _ => among(own_names).or_else(|_| among(shown_names)),
    };
    let classes = classes.map_err(|error| error.in_file(path))?;
    labels
        .note
        .iter()
        .for_each(|note| terminal::note(format_args!("{}: {note}", printable_path(path))));
    Ok(classes)
}

/// All that is needed to present an output, once it is there.
pub struct Presenter<'a> {
    args: &'a ResultArgs,
    pub rule: ClassRule,
    sample_names: &'a [String],
    class_names: Vec<String>,
    labels: Vec<usize>,
}

impl Presenter<'_> {
    /// Writes the output file, if one is wanted, and returns what there is to show.
    pub fn finish<'a>(&'a self, output: &'a Output) -> Result<Results<'a>> {
        let written = self.args.output.as_deref().map(|path| file::write(path, output));
        let written = written.transpose()?;
        let count = self.rule.items_in(output);
        let usual = if count == 1 { CLASSES_FOR_ONE_SAMPLE } else { 1 };
        let top = self.args.top.map_or(usual, NonZero::get);
        let results: Vec<_> = (0..count).map(|index| self.item(output, index, top)).collect();
        let correct = results.iter().filter(|item| item.best == item.label).count();
        let outputs = output.arrays().iter().enumerate().map(|(position, array)| Array {
            name: array.name(),
            shape: array.shape(),
            is_listed: !self.rule.covers(position),
        });
        Ok(Results {
            output_shape: output.shape(),
            outputs: outputs.collect(),
            accuracy: (!self.labels.is_empty()).then_some(Accuracy { correct, total: count }),
            results,
            written,
        })
    }

    fn item<'a>(&'a self, output: &'a Output, index: usize, top: usize) -> Item<'a> {
        let class = |class: usize| Class { class, class_name: self.class_names.get(class) };
        let chosen: Vec<_> = self.rule.chosen(output, index).into_iter().map(class).collect();
        let (best, classes, ranking) = match self.rule.is_multi_label() {
            true => (None, Some(chosen), Vec::new()),
            false => (chosen.first().copied(), None, self.rule.ranking(output, index)),
        };
        let scored = |&(index, score): &(usize, f64)| Scored { class: class(index), score };
        let outputs = output.arrays().iter().enumerate().map(|(position, array)| Values {
            name: array.name(),
            element: parts::element(array),
            values: self.rule.values(output, position, index),
            texts: output.signature().class_names(),
        });
        Item {
            file: self.sample_names.get(index),
            best,
            classes,
            top: ranking.iter().take(top).map(scored).collect(),
            label: self.labels.get(index).map(|&label| class(label)),
            output: self.rule.values(output, 0, index),
            outputs: outputs.collect(),
        }
    }
}
