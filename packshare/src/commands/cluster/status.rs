//! `packshare status`.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;

use super::{CallArgs, block_on, trust};
use crate::cluster::{ModelStatus, PartyStatus};
use crate::output::{Column, Table, terminal};
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  packshare status --cluster cluster.toml --key client.key";

/// Show each party's state and backend, and list the models with their pools
///
/// Any key of the cluster may ask. It fails, after showing all that it has learnt, unless every
/// party is ready.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("deadline", |deadline| deadline.default_value("10")))]
pub struct Args {
    #[command(flatten)]
    call: CallArgs,
}

#[derive(Serialize)]
struct Party<'a> {
    party: usize,
    address: &'a str,
    state: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(flatten)]
    status: Option<&'a PartyStatus>,
}

pub fn run(args: Args) -> Result<()> {
    let (cluster, mut client) = args.call.client()?;
    let answers = block_on(async { Ok(client.status().await) })?;
    let parties: Vec<_> = (answers.iter().enumerate())
        .map(|(index, answer)| Party {
            party: index + 1,
            address: cluster.address(index),
            state: match answer {
                Ok(status) if status.ready => "ready",
                Ok(_) => "waiting",
                Err(error) if error.kind() == ErrorKind::Network => "not answering",
                Err(_) => "refused",
            },
            error: answer.as_ref().err().map(Error::to_string),
            status: answer.as_ref().ok(),
        })
        .collect();
    if args.call.json {
        terminal::print_json(&json!({ "threshold": cluster.threshold(), "parties": parties }))?;
    } else {
        let (trust, states, models) =
            (trust(&cluster), party_table(&parties), model_table(&parties));
        terminal::print(format_args!("{trust}\n\n{states}\n\n{models}"))?;
    }
    let ready = answers.into_iter().collect::<Result<Vec<_>>>()?.iter().all(|status| status.ready);
    let apart = "the parties do not all reach each other; their logs say why";
    if ready { Ok(()) } else { Err(Error::new(ErrorKind::Network, apart)) }
}

fn party_table(parties: &[Party]) -> Table {
    let texts = ["party", "address", "state", "backend", "release"].map(Column::text);
    let numbers = ["models", "pool", "jobs waiting"].map(Column::number);
    let mut table = Table::new(texts.into_iter().chain(numbers));
    for party in parties {
        let mut state = party.state.to_owned();
        let details = party.status.map_or_else(Default::default, |status| {
            if !status.missing.is_empty() {
                let missing: Vec<_> = status.missing.iter().map(usize::to_string).collect();
                state += &format!(" for party {}", missing.join(", "));
            }
            let pooled: usize = status.models.iter().map(|model| model.pooled).sum();
            [
                status.backend.clone(),
                status.release.clone(),
                status.models.len().to_string(),
                pooled.to_string(),
                status.waiting.to_string(),
            ]
        });
        table
            .row([party.party.to_string(), party.address.into(), state].into_iter().chain(details));
    }
    table
}

fn model_table(parties: &[Party]) -> String {
    let answered: Vec<_> = parties.iter().filter_map(|p| Some((p.party, p.status?))).collect();
    let mut models = BTreeMap::<&str, Vec<(usize, &ModelStatus)>>::new();
    for (party, status) in &answered {
        for model in &status.models {
            models.entry(&model.name).or_default().push((*party, model));
        }
    }
    if models.is_empty() {
        return if answered.is_empty() { "no party lists its models" } else { "no models" }.into();
    }
    let (name, version) = (Column::text("model"), Column::text("version"));
    let mut table = Table::new([name, version, Column::number("pool"), Column::text("problem")]);
    for (name, copies) in models {
        let version = copies.iter().find_map(|(_, model)| model.version.clone());
        let problem = |&(party, _): &(usize, _)| {
            let why = match copies.iter().find(|(holder, _)| *holder == party) {
                None => "does not have it",
                Some((_, ModelStatus { problem: Some(problem), .. })) => problem,
                Some((_, model)) if model.version != version => "has another version",
                Some(_) => return None,
            };
            Some(format!("party {party} {why}"))
        };
        let problem = answered.iter().find_map(problem).unwrap_or_default();
        let pooled = copies.iter().map(|(_, model)| model.pooled).min().unwrap_or(0);
        table.row([name.into(), version.unwrap_or_default(), pooled.to_string(), problem]);
    }
    table.to_string()
}
