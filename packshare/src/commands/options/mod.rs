//! Groups of options that several commands share.

mod input;
mod model;
mod precision;
mod run;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

pub use input::{InputArgs, SampleArgs, SampleFile};
pub use model::{ImportArgs, ModelArgs};
pub use precision::PrecisionArgs;
pub use run::{ExecutionArgs, NetworkArgs, SchemeArgs, backend_caveat, byte_count};

use crate::{Protocol, Rounding};

const PROTOCOLS: [(&str, Protocol); 2] = [("fused", Protocol::Fused), ("paper", Protocol::Paper)];

/// Parses `--protocol`.
pub fn protocol() -> impl TypedValueParser<Value = Protocol> {
    one_of(PROTOCOLS)
}

/// A protocol as `--protocol` names it.
pub fn protocol_name(protocol: Protocol) -> &'static str {
    PROTOCOLS.into_iter().find(|(_, known)| *known == protocol).expect("each has a name").0
}

/// Parses `--rounding`.
pub fn rounding() -> impl TypedValueParser<Value = Rounding> {
    one_of([("random", Rounding::Random), ("exact", Rounding::Exact)])
}

/// Parses names into values of a type that knows nothing of clap.
pub fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    choices: [(&'static str, T); N],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.map(|(name, _)| name)).map(move |given| {
        let choice = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&given));
        choice.expect("only the names pass").1
    })
}

/// Parses a count from 1 to `most`.
pub fn count_up_to(most: usize) -> impl TypedValueParser<Value = usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}
