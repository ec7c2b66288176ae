//! Folding the scalings and offsets on either side of a convolution into its weights.

use packshare_kernels::Convolution;
use packshare_plan::rearrange;

use super::{Convolve, reference};
use crate::operators::is_sample;
use crate::operators::prelude::*;
use crate::operators::{Offset, Scale};
use crate::values::Trained;

impl Convolve {
    /// The convolution whose result is this one's times `factors`, if those go by channel.
    pub(crate) fn scaling_its_result(self, factors: &Broadcast) -> Option<Self> {
        let by_column =
            per_channel(&factors.values, &factors.picks, self.geometry.filter_columns())?;
        let scaled = self.filters.iter().zip(by_column.iter().cycle()).map(|(w, a)| w * a);
        Some(Self { filters: scaled.collect::<Vec<_>>().into(), ..self })
    }

    /// Takes an earlier scaling into the filters. An earlier offset becomes a bias, where that
    /// uncovers a scaling or the sample itself.
    pub(super) fn absorb_normalisation(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let Self { input, geometry, ref filters } = *self;
        let base = folder.view(input).map_or(input, |(base, _)| base);
        let (_, earlier) = folder.foldable(base)?;
        let elements = match folder.view(input) {
            Some((_, elements)) => elements.to_vec(),
            None => identity(geometry.input_len()),
        };
        let factors_by_channel = |factors: &Broadcast| {
            let channels = geometry.groups * geometry.input_channels;
            per_channel(&factors.values, &compose(&factors.picks, &elements), channels)
        };
        if let Operation::Scale(Scale { input, factors }) = earlier {
            let filters = scale_rows(&geometry, filters, &factors_by_channel(&factors)?);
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
        let offsets = rearrange(&offsets.values, &compose(&offsets.picks, &elements));
        let bias = reference::convolve(&offsets, &geometry, filters);
        let offsets = Broadcast { picks: identity(bias.len()), values: bias.into() };
        let input = folder.rearrange(name, input, &elements);
        let input = folder.add(name, Self { input, ..self.clone() });
        Some(folder.add(name, Offset { input, offsets }))
    }
}

/// The constant of each channel, if all positions of a channels-last value pick the same ones.
fn per_channel(values: &[f64], picks: &[u32], channels: usize) -> Option<Vec<f64>> {
    let mut common = vec![NONE; channels];
    for (&pick, channel) in picks.iter().zip((0..channels).cycle()) {
        if common[channel] == NONE {
            common[channel] = pick;
        } else if pick != NONE && pick != common[channel] {
            return None;
        }
    }
    Some(rearrange(values, &common))
}

/// The filters that first multiply each input channel by its factor.
fn scale_rows(geometry: &Convolution, filters: &[f64], factors: &[f64]) -> Trained {
    let Convolution { groups, input_channels, output_channels, .. } = *geometry;
    let scaled = filters.chunks(output_channels).enumerate().flat_map(|(index, weights)| {
        let (row, group) = (index / groups, index % groups);
        let factor = factors[group * input_channels + row % input_channels];
        weights.iter().map(move |weight| weight * factor)
    });
    scaled.collect::<Vec<_>>().into()
}
