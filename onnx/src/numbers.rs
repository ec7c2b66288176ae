//! The elements of a constant tensor.

use std::sync::{Arc, OnceLock};

use packshare_model::graph::{Filters, Trained};

/// Most weights only pass through to a product, so they stay in their file's width. They get a copy
/// in `f64` if something computes with them here.
#[derive(Clone)]
pub struct Numbers {
    pub stored: Filters,
    widened: Arc<OnceLock<Trained>>,
}

impl Numbers {
    pub fn widened(&self) -> &Trained {
        self.widened.get_or_init(|| self.stored.widened())
    }
}

impl From<Filters> for Numbers {
    fn from(stored: Filters) -> Self {
        Self { stored, widened: Arc::default() }
    }
}
