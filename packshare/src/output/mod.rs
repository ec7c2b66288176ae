//! What the commands show: text, tables, charts and progress.

mod chart;
mod progress;
mod table;
pub mod terminal;
pub mod units;

pub use chart::Chart;
pub use progress::Progress;
pub use table::{Column, Table};
