//! What users may say about their input, and the rescaling that follows from it.

use super::layout::Frame;
use super::samples::Target;
use super::{Result, Samples, refuse};

/// How to read an input. The default takes numbers as they are and images as 0..1, or as
/// 0..255 for a model that takes whole numbers.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Options {
    /// What black and white become. In an array or table, black is 0 and white is 255.
    pub pixel_range: Option<(f64, f64)>,
    /// Subtracted next: nothing, one number, or one for each channel or column.
    pub mean: Vec<f64>,
    /// The divisor applied last, in the same forms.
    pub deviation: Vec<f64>,
    /// How to fit an image of another size.
    pub resize: Option<Resize>,
    /// What shows through an image's transparent pixels.
    pub background: Option<Background>,
    /// Where the model has its channel axis, if its shape leaves that open.
    pub channels: Option<Channels>,
    /// A table's decimal mark, if its numbers leave that open.
    pub decimal: Option<Decimal>,
    /// Whether a table's first row is a header, where it looks like a sample.
    pub numeric_header: Option<bool>,
    /// Whether a table's last row is a total, where no label says so.
    pub total_row: Option<bool>,
    /// The sheet to read, if a workbook has several.
    pub sheet: Option<String>,
    /// Columns of a table to leave out, by heading or by number from 1.
    pub skip_columns: Vec<String>,
}

/// How to fit an image to the model's size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resize {
    /// Keep the proportions, and cut off what stands out on either side of the centre.
    Crop,
    /// Keep the whole image, and change its proportions.
    Stretch,
}

/// The colour behind an image.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Background {
    /// Black.
    Black,
    /// White.
    White,
}

/// The place of the channel axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channels {
    /// Before height and width, as in PyTorch.
    First,
    /// After height and width, as in Keras.
    Last,
}

/// The mark before a number's fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Decimal {
    /// As in 1,234.5.
    Point,
    /// As in 1.234,5.
    Comma,
}

impl Options {
    pub(super) fn check(&self) -> Result<()> {
        let (black, white) = self.pixel_range.unwrap_or((0.0, 1.0));
        if !(white - black).is_normal() {
            refuse!("--pixel-range needs two different finite numbers, such as 0..255");
        }
        if !self.mean.iter().all(|mean| mean.is_finite()) {
            refuse!("--mean needs finite numbers");
        }
        if !self.deviation.iter().all(|&deviation| deviation.is_normal() && deviation > 0.0) {
            refuse!("--std needs finite numbers above 0");
        }
        Ok(())
    }

    pub(super) fn rescales(&self) -> bool {
        self.pixel_range.is_some() || !self.mean.is_empty() || !self.deviation.is_empty()
    }

    pub(super) fn without_rescaling(&self) -> Self {
        Self { pixel_range: None, mean: Vec::new(), deviation: Vec::new(), ..self.clone() }
    }

    /// Applies the pixel range, mean and deviation to the samples of an array or table.
    pub(super) fn rescale_numbers(&self, samples: &mut Samples, target: Target<'_>) -> Result<()> {
        if !self.rescales() {
            return Ok(());
        }
        if target.is_text() {
            refuse!("the model takes text, which cannot be rescaled; leave out those options");
        }
        if self.pixel_range.is_some() {
            let values = || samples.values.iter().flatten().filter(|value| !value.is_nan());
            if let Some(value) = values().find(|value| !(0.0..=255.0).contains(*value)) {
                refuse!(
                    "--pixel-range needs pixels from 0 to 255, but one is {value}; \
                     rescale other numbers with --mean and --std"
                );
            }
            if values().all(|&value| value <= 1.0) && values().any(|value| value.fract() != 0.0) {
                refuse!(
                    "--pixel-range needs pixels from 0 to 255, but these are already 0..1; \
                     leave it out, or rescale them with --mean and --std"
                );
            }
        }
        self.rescale(samples, target.shape(), 255.0)
    }

    /// Maps 0..`full` to the pixel range, if there is one, and applies mean and deviation.
    pub(super) fn rescale(&self, samples: &mut Samples, shape: &[usize], full: f64) -> Result<()> {
        if let Some((black, white)) = self.pixel_range {
            for value in samples.values.iter_mut().flatten() {
                *value = black + *value * (white - black) / full;
            }
        }
        self.per_channel(samples, shape, "--mean", &self.mean, |value, mean| value - mean)?;
        self.per_channel(samples, shape, "--std", &self.deviation, |value, std| value / std)?;
        if samples.values.iter().flatten().any(|value| value.is_infinite()) {
            refuse!(
                "a value is infinite after rescaling; check it, --pixel-range, --mean and --std"
            );
        }
        Ok(())
    }

    fn per_channel(
        &self,
        samples: &mut Samples,
        shape: &[usize],
        option: &str,
        numbers: &[f64],
        apply: fn(f64, f64) -> f64,
    ) -> Result<()> {
        let (channels, stride) = match numbers.len() {
            0 => return Ok(()),
            1 => (1, 1),
            _ if shape.len() <= 2 => (shape.last().copied().unwrap_or(1), 1),
            _ => Frame::of(shape, self.channels)
                .map(|frame| (frame.channels, frame.channel_stride()))?,
        };
        if numbers.len() != channels {
            refuse!(
                "{option} has {} numbers; give one, or one for each of the model's channels or \
                 columns ({channels})",
                numbers.len()
            );
        }
        for sample in &mut samples.values {
            for (index, value) in sample.iter_mut().enumerate() {
                *value = apply(*value, numbers[index / stride % channels]);
            }
        }
        Ok(())
    }
}
