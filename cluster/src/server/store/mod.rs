//! What a party keeps on disk: the `folder`, a model's `record`, and the file of `decisions`.

pub(super) mod decisions;
pub(super) mod folder;
pub(super) mod record;
