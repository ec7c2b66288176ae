//! What the commands show: text, tables, charts and progress.

mod chart;
mod progress;
mod table;
pub mod terminal;

pub use chart::Chart;
pub use packshare_core::units;
pub use progress::Progress;
pub use table::{Column, Table};

/// `text` as it must be written between the tags of HTML or SVG.
pub fn escape(text: &str) -> String {
    terminal::printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
