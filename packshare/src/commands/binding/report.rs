//! The report of a session's run: as figures, as text and as HTML.

use std::time::Duration;

use serde_json::{Value, json};

use crate::commands::reference::Agreement;
use crate::commands::summary::{Arrangement, Summary};
use crate::output::{Column, Table, escape, units};

const SIMULATED: &str = "simulated in the clear: nothing was shared, so this protects nothing";

/// The report of a run under secret sharing.
pub fn shared(summary: &Summary, reference: &Agreement) -> Value {
    assemble(json!(summary), summary.facts(), summary.phase_table(), reference)
}

/// The report of a simulation, which has no phases.
pub fn simulated(arrangement: Arrangement, time: Duration, reference: &Agreement) -> Value {
    let mut table = Table::new([Column::text("phase"), Column::number("time")]);
    table.row(["simulation".to_owned(), units::seconds(time.as_secs_f64())]);
    assemble(json!(arrangement), vec![SIMULATED.to_owned()], table, reference)
}

fn assemble(
    mut figures: Value,
    mut facts: Vec<String>,
    table: Table,
    reference: &Agreement,
) -> Value {
    figures["reference"] = json!(reference);
    facts.push(reference.verdict());
    let tables = || [Some(table.clone()), reference.layer_table()].into_iter().flatten();
    let text = tables().fold(facts.join("\n"), |text, table| format!("{text}\n\n{table}"));
    let lines: Vec<_> = facts.iter().map(|fact| escape(fact)).collect();
    let html: String = tables().map(|table| table.to_html()).collect();
    let html = format!("<div><p>{}</p>{html}</div>", lines.join("<br>"));
    json!({ "figures": figures, "text": text, "html": html })
}
