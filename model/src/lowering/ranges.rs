//! The magnitudes that lowering may count on.

use packshare_plan::InputRange;

use crate::values::Value;

/// What is known of the size of each value. All but `inputs` are indexed by [`Value`].
pub(crate) struct Ranges {
    pub calibrated: bool,
    /// The power of two that each value stays below.
    pub own: Vec<f64>,
    /// The widest range at which each value, or a sum with it, will be rounded.
    pub rounded: Vec<f64>,
    /// For a value that is held as exact whole numbers, a bound that follows from the inputs' ranges.
    pub whole: Vec<Option<f64>>,
    /// The values that each of the model's inputs may have.
    pub inputs: Vec<InputRange>,
}

impl Ranges {
    /// The ranges for a graph whose nodes hold the values of `origins`.
    pub fn carried_to(self, origins: &[Value]) -> Self {
        fn carry<T: Copy>(facts: &[T], origins: &[Value]) -> Vec<T> {
            origins.iter().map(|&origin| facts[origin]).collect()
        }
        Self {
            own: carry(&self.own, origins),
            rounded: carry(&self.rounded, origins),
            whole: carry(&self.whole, origins),
            ..self
        }
    }
}
