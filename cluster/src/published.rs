//! A published model, as its owner and its clients see it.

use std::fmt;
use std::sync::Arc;

use packshare_clear::{Signature, parts};
use packshare_plan::ClientPlan;

use crate::wire::Listing;

/// What is public about a published model.
#[derive(Clone)]
pub struct PublishedModel {
    pub(crate) listing: Listing,
    pub(crate) plan: Arc<ClientPlan>,
    pub(crate) report: PublishReport,
}

/// What only the owner learns, when it publishes.
#[derive(Clone, Default)]
pub(crate) struct PublishReport {
    pub precision_note: Option<String>,
    /// The replica and the party, from 1, of each server that was away.
    pub missed: Vec<(usize, usize)>,
    /// The names or fingerprints of the only clients who may query.
    pub clients: Vec<String>,
    /// Samples and seconds.
    pub rate: Option<(u64, u64)>,
}

impl PublishedModel {
    /// The shape of one sample.
    pub fn input_shape(&self) -> &[usize] {
        &self.plan.signature.inputs[0].shape
    }

    /// The largest magnitude that an element of the input may have.
    pub fn input_limit(&self) -> f64 {
        self.plan.input_limit()
    }

    /// The shape of one sample's output.
    pub fn output_shape(&self) -> &[usize] {
        &self.plan.signature.outputs[0].shape
    }

    /// A random label of this publication, as in [`ModelStatus`](super::ModelStatus).
    pub fn version(&self) -> String {
        self.listing.publication.version.to_string()
    }

    /// A sentence for the owner, if publishing widened the window or doubts the accuracy. It is not
    /// public: only the value that [`Owner::publish`](super::Owner::publish) returns has it.
    pub fn precision_note(&self) -> Option<&str> {
        self.report.precision_note.as_deref()
    }

    /// The servers that were away when it was published, and so cannot serve it: each as its replica
    /// and its party, numbered from 1. Like the note, only the owner's value has them.
    pub fn missed(&self) -> &[(usize, usize)] {
        &self.report.missed
    }

    pub(super) fn new(listing: Listing, plan: ClientPlan) -> Self {
        Self { listing, plan: Arc::new(plan), report: PublishReport::default() }
    }

    /// The names and shapes of all its inputs and outputs.
    pub fn signature(&self) -> Signature {
        parts::new_signature(&self.plan.signature, &self.plan.tail)
    }
}

/// Equal if they are the same publication.
impl PartialEq for PublishedModel {
    fn eq(&self, other: &Self) -> bool {
        self.listing == other.listing
    }
}

impl fmt::Debug for PublishedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "PublishedModel({}, version {})",
            self.listing.publication.name, self.listing.publication.version
        )
    }
}
