//! Which model, and which of its outputs the client gets.

use std::path::PathBuf;

use packshare_clear::{ImportOutcome, ModelFile, parts};
use packshare_frontend::values;
use packshare_readers::InputData;

use super::{InputArgs, SampleFile, named};
use crate::output::terminal;
use crate::{Input, Model, ModelOptions, Result, Reveal};

#[derive(Debug, clap::Args)]
pub struct ModelArgs {
    /// The ONNX model
    #[arg(long = "model", value_name = "FILE")]
    pub path: PathBuf,
    /// Compute only the outputs with these ONNX names [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    select_outputs: Vec<String>,
    /// What the client learns; with label, only the class [default: scores, which is every output]
    #[arg(long, value_name = "WHAT", value_parser = named::<Reveal>())]
    reveal: Option<Reveal>,
    /// The shape of an input with dynamic axes, such as 1x3x224x224; repeat it as NAME=SHAPE for several
    #[arg(long, value_name = "SHAPE", value_parser = values::named_shape)]
    input_shape: Vec<(String, Vec<usize>)>,
}

impl ModelArgs {
    pub fn options(&self) -> ModelOptions {
        let options = ModelOptions::new().select_outputs(&self.select_outputs);
        let options = self.reveal.into_iter().fold(options, ModelOptions::reveal);
        let shapes = self.input_shape.iter();
        shapes.fold(options, |options, (name, shape)| options.input_shape(name, shape))
    }

    /// Reads the model, and shows any notes.
    pub fn open(&self, options: &ModelOptions) -> Result<Model> {
        Model::open_with(&self.path, options).inspect(show_notes)
    }

    /// Reads the model and its input, which gives the size of any axis that is still dynamic.
    pub fn open_with_input(
        &self,
        options: ModelOptions,
        files: &[SampleFile],
        reading: &InputArgs,
    ) -> Result<(Model, Input)> {
        let mut sources = None::<Vec<InputData>>;
        let model = match ModelFile::Path(self.path.clone()).try_open(&options)? {
            ImportOutcome::Done(model) => *model,
            ImportOutcome::NeedsShapes(declared) => {
                let sources = sources.insert(SampleFile::open_all(files)?);
                let options =
                    parts::with_shapes_of(options, sources, &declared, &reading.options())?;
                Model::open_with(&self.path, &options)?
            }
        };
        show_notes(&model);
        let sources = sources.map_or_else(|| SampleFile::open_all(files), Ok)?;
        let input = reading.assemble(&sources, &model.signature())?;
        Ok((model, input))
    }
}

fn show_notes(model: &Model) {
    model.notes().iter().for_each(terminal::note);
}
