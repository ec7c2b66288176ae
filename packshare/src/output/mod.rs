//! What the commands show: text, tables, charts and progress.

mod chart;
mod progress;
pub mod terminal;

pub use chart::Chart;
pub use packshare_frontend::table::{Column, Table, escape};
pub use packshare_units as units;
pub use progress::Progress;
