//! Folding the scalings and offsets on either side of a convolution into its weights.

use packshare_kernels::Convolution;

use super::{Convolve, reference};
use crate::operators::is_sample;
use crate::operators::prelude::*;
use crate::operators::{Offset, Scale};
use crate::values::Filters;

impl Convolve {
    /// The convolution whose result is this one's times `factors`, if those go by channel.
    pub(crate) fn scaling_its_result(self, factors: &Broadcast) -> Option<Self> {
        let by_column =
            per_channel(&factors.values, &factors.picks, self.geometry.filter_columns())?;
        let picks = IndexMap::identity(by_column.len()).repeated(self.geometry.filter_rows(), 0);
        Some(Self {
            filters: self.filters.scaled(Broadcast { values: by_column.into(), picks }),
            ..self
        })
    }

    /// Takes an earlier scaling into the filters. An earlier offset moves behind the convolution as a
    /// bias, if the convolution then reads a scaling that it can take in, or the sample itself.
    pub(super) fn absorb_normalisation(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let Self { input, geometry, ref filters } = *self;
        let base = folder.view(input).map_or(input, |(base, _)| base);
        let (_, earlier) = folder.foldable(base)?;
        let elements = match folder.view(input) {
            Some((_, elements)) => elements.clone(),
            None => IndexMap::identity(geometry.input_len()),
        };
        let factors_by_channel = |factors: &Broadcast| {
            let channels = geometry.groups * geometry.input_channels;
            per_channel(&factors.values, &factors.picks.pick(&elements), channels)
        };
        if let Operation::Scale(Scale { input, factors }) = earlier {
            let filters = scale_rows(&geometry, filters, factors_by_channel(&factors)?);
            let input = folder.rearrange(name, input, &elements);
            return Some(folder.add(name, Self { input, geometry, filters }));
        }
        let Operation::Offset(Offset { input, offsets }) = earlier else { return None };
        let uncovers_a_scale = matches!(
            folder.foldable(input),
            Some((_, Operation::Scale(scale))) if factors_by_channel(&scale.factors).is_some()
        );
        if !uncovers_a_scale && !is_sample(folder.nodes(), input) {
            return None;
        }
        folder.spend(self.effort().multiply_adds)?;
        // Padding is not offset, so the bias differs from position to position.
        let offsets = offsets.picks.pick(&elements).gather(&offsets.values);
        let bias = reference::with_filters(&offsets, &geometry, filters);
        let offsets = Broadcast { picks: IndexMap::identity(bias.len()), values: bias.into() };
        let input = folder.rearrange(name, input, &elements);
        let input = folder.add(name, Self { input, ..self.clone() });
        Some(folder.add(name, Offset { input, offsets }))
    }
}

/// The constant of each channel, if all positions of a channels-last value pick the same ones.
fn per_channel(values: &[f64], picks: &IndexMap, channels: usize) -> Option<Vec<f64>> {
    let mut common = vec![NONE; channels];
    for (pick, channel) in picks.iter().zip((0..channels).cycle()) {
        if common[channel] == NONE {
            common[channel] = pick;
        } else if pick != NONE && pick != common[channel] {
            return None;
        }
    }
    Some(IndexMap::from(common).gather(values))
}

/// The filters that first multiply each input channel by its factor.
fn scale_rows(geometry: &Convolution, filters: &Filters, factors: Vec<f64>) -> Filters {
    let Convolution { groups, input_channels, output_channels, kernel, .. } = *geometry;
    let taps = kernel[0] * kernel[1];
    let axes =
        [(taps, 0), (input_channels, 1), (groups, input_channels as isize), (output_channels, 0)];
    filters.scaled(Broadcast { values: factors.into(), picks: IndexMap::strided(0, &axes) })
}
