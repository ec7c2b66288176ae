//! The report of a run on this machine: as figures, as text and as HTML.

use std::fmt;
use std::time::{Duration, Instant};

use packshare_clear::classes::ClassRule;
use packshare_clear::{Input, Model};
use packshare_error::Result;
use packshare_local::{Inference, Runner, Watcher};
use packshare_units as units;
use serde::Serialize;

use super::{Agreement, Arrangement, Summary};
use crate::Notes;
use crate::table::{Column, Table, escape};

const SIMULATED: &str = "simulated in the clear: nothing was shared, so this protects nothing";

/// What a run cost, and how close it came to the float reference.
#[derive(Serialize)]
pub struct RunReport {
    #[serde(flatten)]
    execution: Execution,
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration_note: Option<String>,
    reference: Agreement,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Execution {
    Shared(Box<Summary>),
    /// A simulation has no phases.
    Simulated {
        #[serde(flatten)]
        arrangement: Arrangement,
        #[serde(skip)]
        time: Duration,
    },
}

impl RunReport {
    /// Runs `model` and reports on that. `rule` says which classes to compare.
    pub fn measure(
        runner: &mut Runner,
        model: &Model,
        input: &Input,
        rule: &ClassRule,
        watcher: &Watcher<'_>,
    ) -> Result<(Inference, Self)> {
        let start = Instant::now();
        let (run, expected) = runner.run_and_compare(model, input, watcher)?;
        let (time, options, samples) = (start.elapsed(), runner.options(), input.sample_count());
        let execution = match options.simulate {
            true => Execution::Simulated { arrangement: Arrangement::new(options, samples)?, time },
            false => Execution::Shared(Summary::new(options, samples, &run)?.into()),
        };
        let reference = Agreement::new(model, input, options, &run, &expected, rule)?;
        let calibration_note = run.inference.calibration_note().map(String::from);
        Ok((run.inference, Self { execution, calibration_note, reference }))
    }

    /// What the user should be warned of.
    pub fn notes(&self) -> Notes {
        let transport = match &self.execution {
            Execution::Shared(summary) => summary.warning().map(String::from),
            Execution::Simulated { .. } => None,
        };
        [self.calibration_note.clone(), self.reference.warning(), transport]
            .into_iter()
            .flatten()
            .collect()
    }

    /// The report as a notebook shows it in text: all the facts, and then the tables.
    pub fn to_text(&self) -> String {
        let (facts, tables) = self.facts_and_tables();
        tables.iter().fold(facts.join("\n"), |text, table| format!("{text}\n\n{table}"))
    }

    /// The same as an HTML element.
    pub fn to_html(&self) -> String {
        let (facts, tables) = self.facts_and_tables();
        let lines: Vec<_> = facts.iter().map(|fact| escape(fact)).collect();
        let tables: String = tables.iter().map(Table::to_html).collect();
        format!("<div><p>{}</p>{tables}</div>", lines.join("<br>"))
    }

    fn facts_and_tables(&self) -> (Vec<String>, Vec<Table>) {
        let (mut facts, phases) = self.execution.facts_and_phases();
        facts.push(self.reference.verdict());
        (facts, [phases].into_iter().chain(self.reference.layer_table()).collect())
    }
}

impl Execution {
    fn facts_and_phases(&self) -> (Vec<String>, Table) {
        match self {
            Self::Shared(summary) => (summary.facts(), summary.phase_table()),
            Self::Simulated { time, .. } => {
                let mut table = Table::new([Column::text("phase"), Column::number("time")]);
                table.row(["simulation".to_owned(), units::seconds(time.as_secs_f64())]);
                (vec![SIMULATED.to_owned()], table)
            }
        }
    }
}

/// The comparison comes first, since the command line prints this under the results.
impl fmt::Display for RunReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (facts, phases) = self.execution.facts_and_phases();
        write!(f, "{}\n\n{}\n\n{phases}", self.reference, facts.join("\n"))
    }
}
