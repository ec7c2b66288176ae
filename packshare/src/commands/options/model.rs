//! Which model, and which of its outputs the client gets.

use std::path::PathBuf;

use packshare_core::{ModelFile, Opening};
use packshare_readers::Source;

use super::{InputArgs, SampleFile, one_of};
use crate::output::terminal;
use crate::{Input, Model, ModelOptions, Result, Reveal};

#[derive(Debug, clap::Args)]
pub struct ModelArgs {
    /// The ONNX model
    #[arg(long = "model", value_name = "FILE")]
    pub path: PathBuf,
    #[command(flatten)]
    pub import: ImportArgs,
}

#[derive(Debug, clap::Args)]
pub struct ImportArgs {
    /// Compute only the outputs with these ONNX names [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub select_outputs: Vec<String>,
    /// What the client learns; with label, only the class [default: scores, or in `publish` label
    /// for a model whose only output is one]
    #[arg(long, value_name = "WHAT", value_parser = one_of([("scores", Reveal::Scores), ("label", Reveal::Label)]))]
    pub reveal: Option<Reveal>,
    /// The shape of an input with dynamic axes, such as 1x3x224x224; repeat it as NAME=SHAPE for several
    #[arg(long, value_name = "SHAPE", value_parser = named_shape)]
    input_shape: Vec<(String, Vec<usize>)>,
}

impl ModelArgs {
    /// Reads the model, and shows any notes. `memory` is the budget of the run, if it has one.
    pub fn open(&self, memory: Option<u64>) -> Result<Model> {
        Model::open_with(&self.path, &self.import.options(memory)).inspect(show_notes)
    }

    /// Reads the model and its input, which gives the size of any axis that is still dynamic.
    pub fn open_with_input(
        &self,
        memory: Option<u64>,
        files: &[SampleFile],
        reading: &InputArgs,
    ) -> Result<(Model, Input)> {
        let (options, mut sources) = (self.import.options(memory), None::<Vec<Source>>);
        let model = match ModelFile::Path(self.path.clone()).try_open(&options)? {
            Opening::Done(model) => *model,
            Opening::NeedsShapes(declared) => {
                let sources = sources.insert(SampleFile::open_all(files)?);
                let options = options.with_shapes_of(sources, &declared, &reading.options())?;
                Model::open_with(&self.path, &options)?
            }
        };
        show_notes(&model);
        let sources = sources.map_or_else(|| SampleFile::open_all(files), Ok)?;
        let input = reading.assemble(&sources, &model.signature())?;
        Ok((model, input))
    }
}

impl ImportArgs {
    /// `memory` is the budget of the run, if it has one.
    pub fn options(&self, memory: Option<u64>) -> ModelOptions {
        let mut options = ModelOptions::new().select_outputs(&self.select_outputs);
        options = self.reveal.into_iter().fold(options, ModelOptions::reveal);
        options = memory.into_iter().fold(options, ModelOptions::memory_budget);
        let shapes = self.input_shape.iter();
        shapes.fold(options, |options, (name, shape)| options.input_shape(name, shape))
    }
}

fn show_notes(model: &Model) {
    model.notes().iter().for_each(terminal::note);
}

/// Parses `[NAME=]SHAPE`. The name is empty if there is none.
fn named_shape(text: &str) -> Result<(String, Vec<usize>), &'static str> {
    let (name, shape) = text.rsplit_once('=').unwrap_or(("", text));
    let sizes = shape.trim().trim_matches(['(', ')', '[', ']', ',']).split(['x', 'X', '×', ',']);
    let size = |(axis, size): (usize, &str)| match size.trim() {
        "N" | "n" | "-1" | "?" | "None" | "batch" if axis == 0 => Some(1),
        size => size.parse().ok().filter(|&size| size > 0),
    };
    let shape = sizes.enumerate().map(size).collect::<Option<_>>();
    Ok((name.to_owned(), shape.ok_or("give the size of every axis, such as 1x3x224x224")?))
}
