//! Groups of options that several commands share.

mod input;
mod model;
mod precision;
mod run;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use packshare_frontend::values::Named;

pub use input::{InputArgs, SampleArgs, SampleFile};
pub use model::ModelArgs;
pub use precision::PrecisionArgs;
pub use run::{ExecutionArgs, NetworkArgs, SchemeArgs};

/// Parses the name of one of a type's values.
pub fn named<T: Named>() -> impl TypedValueParser<Value = T> {
    one_of(T::NAMES.iter().copied())
}

/// Parses names into values of a type that knows nothing of clap.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> impl TypedValueParser<Value = T> {
    let choices: Vec<_> = choices.into_iter().collect();
    let names = PossibleValuesParser::new(choices.iter().map(|(name, _)| *name));
    names.map(move |given| {
        let choice = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&given));
        choice.expect("only the names pass").1
    })
}

/// Parses a count from 1 to `most`.
pub fn count_up_to(most: usize) -> impl TypedValueParser<Value = usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}
