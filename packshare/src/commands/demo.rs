//! `packshare demo`.

use packshare_clear::parts;
use packshare_readers as readers;

use super::infer::RunArgs;
use crate::output::terminal;
use crate::{Model, Result};

const MODEL: &[u8] = include_bytes!("../../assets/minionn-mnist.onnx");
const DIGIT: &[u8] = include_bytes!("../../assets/digit.png");
const SIDE: usize = 28;

const CAPTION: &str = "\
A trained network (MiniONN) reads this digit without any party seeing it or the weights.
The digit and the training data are from MNIST, by LeCun, Cortes and Burges.";

const EXAMPLES: &str = "\
Examples:
  packshare demo
  packshare demo --parties 21 --threshold 3
  packshare demo --protocol paper --backend scalar --json";

/// Classify a built-in handwritten digit privately, with a built-in trained model
///
/// The digit and the model's training data are from MNIST, by LeCun, Cortes and Burges.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    run: RunArgs,
}

pub fn run(args: Args) -> Result<()> {
    let options = args.run.execution.options()?;
    let model = Model::from_onnx(MODEL)?;
    let digit = readers::from_bytes(DIGIT, model.input_shape(), &readers::Options::default())?;
    if !args.run.json {
        terminal::print(format_args!("{CAPTION}\n\n{}\n", sketch(&digit.values[0])))?;
    }
    args.run.infer(&model, &parts::new_input(digit), options, &[])
}

/// The digit in characters, each of which covers two pixels, one above the other.
fn sketch(pixels: &[f64]) -> String {
    const INK: [char; 5] = [' ', '.', '+', '#', '#'];
    let lines = pixels.chunks(2 * SIDE).map(|rows| {
        let line: String =
            (0..SIDE).map(|x| INK[(2.0 * (rows[x] + rows[SIDE + x])) as usize]).collect();
        line.trim_end().to_owned()
    });
    lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}
