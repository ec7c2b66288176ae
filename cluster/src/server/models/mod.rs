//! The models in memory. The `loader` makes a `model` of a record, the `registry` keeps them in step
//! with the store, and a `catalog` says what a whole session holds. Their `programs` share one cache.

pub(super) mod catalog;
pub(super) mod loader;
pub(super) mod model;
pub(super) mod programs;
pub(super) mod registry;
pub(super) mod sizes;
