//! How arrays and images line up with a model's input shape.

use super::{Channels, Result, refuse};

/// A shape as people write it, such as `1×28×28`.
pub fn shape_text(shape: &[usize]) -> String {
    let sizes: Vec<_> = shape.iter().map(usize::to_string).collect();
    if sizes.is_empty() { "a single number".to_owned() } else { sizes.join("×") }
}

fn squeezed(shape: &[usize]) -> Vec<usize> {
    shape.iter().copied().filter(|&size| size != 1).collect()
}

/// Checks that an array holds whole samples, and tells whether it stacks them along a new axis.
pub(super) fn fit_array(array: &[usize], sample: &[usize]) -> Result<bool> {
    let (core, len) = (squeezed(sample), sample.iter().product::<usize>());
    // With colour channels, a flattened sample could be in either order.
    let is_one = |shape: &[usize]| {
        squeezed(shape) == core || (core.len() == 2 && sample[0] == 1 && squeezed(shape) == [len])
    };
    let (&count, item) = array.split_first().unwrap_or((&1, &[]));
    let (&batch, sample_item) = sample.split_first().unwrap_or((&1, &[]));
    let rows_fit = squeezed(item) == squeezed(sample_item);
    if is_one(array) || (rows_fit && count.is_multiple_of(batch)) {
        return Ok(false);
    }
    if is_one(item) {
        return Ok(true);
    }

    let reordered = |shape: &[usize]| {
        let (mut given, mut wanted) = (squeezed(shape), core.clone());
        given.sort_unstable();
        wanted.sort_unstable();
        given == wanted
    };
    let remedy = if rows_fit && sample.len() > 1 {
        format!("the model fixes its batch at {batch}, so export it with a batch of 1")
    } else if reordered(array) || reordered(item) {
        "its axes are in another order, so reorder them with numpy.transpose".to_owned()
    } else {
        "give that shape, or several such samples along the first axis".to_owned()
    };
    refuse!(
        "the array is {}, but the model takes {}; {remedy}",
        shape_text(array),
        shape_text(sample)
    )
}

/// The image that a model takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Frame {
    pub channels: usize,
    pub height: usize,
    pub width: usize,
    order: Channels,
}

impl Frame {
    /// Finds the image in a sample's shape: grey, RGB or RGBA, or a flattened grey square.
    pub fn of(sample: &[usize], order: Option<Channels>) -> Result<Self> {
        let [a, b, c] = match *sample {
            [_, a, b, c] => [a, b, c],
            [1, height, width] => return Ok(Self::grey(height, width)),
            [a, b, c] => [a, b, c],
            [len] | [1, len] if len.isqrt().pow(2) == len => {
                return Ok(Self::grey(len.isqrt(), len.isqrt()));
            }
            [height, width] if height > 1 => return Ok(Self::grey(height, width)),
            _ => [0; 3],
        };
        let readings = [
            Self { channels: a, height: b, width: c, order: Channels::First },
            Self { channels: c, height: a, width: b, order: Channels::Last },
        ];
        let mut possible = readings.into_iter().filter(|frame| {
            matches!(frame.channels, 1 | 3 | 4) && order.is_none_or(|order| order == frame.order)
        });
        let shape = shape_text(sample);
        match (possible.next(), possible.next()) {
            (Some(frame), None) => Ok(frame),
            (Some(_), Some(_)) => refuse!(
                "the model takes {shape}, where the channels could come first or last; \
                 add --channels first or --channels last"
            ),
            (None, _) => refuse!(
                "the model takes {shape}, which is no image of 1, 3 or 4 channels; \
                 give its numbers, as they are, in a .npy or CSV file"
            ),
        }
    }

    fn grey(height: usize, width: usize) -> Self {
        Self { channels: 1, height, width, order: Channels::First }
    }

    pub fn len(&self) -> usize {
        self.channels * self.height * self.width
    }

    pub fn channel_stride(&self) -> usize {
        if self.order == Channels::First { self.height * self.width } else { 1 }
    }

    pub fn pixel_stride(&self) -> usize {
        if self.order == Channels::First { 1 } else { self.channels }
    }
}
