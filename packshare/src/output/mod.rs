//! What the commands show: text, tables, charts and progress.

mod chart;
mod progress;
mod table;
pub mod terminal;

pub use chart::Chart;
pub use packshare_core::units;
pub use progress::Progress;
pub use table::{Column, Table};
