//! `packshare status`.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Value, json};

use super::{CallArgs, block_on, error_document, trust};
use crate::cluster::{Cluster, ModelStatus, PartyStatus};
use crate::output::{Column, Table, terminal};
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  packshare status --cluster cluster.toml --key client.key
  packshare status --cluster cluster.toml --key client.key --require-models --json";

/// Show each party's state and backend, and list the models with their pools
///
/// Any key of the cluster may ask. It fails, after showing all that it has learnt, unless every
/// party but the spares is ready in every replica.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("deadline", |deadline| deadline.default_value("10")))]
pub struct Args {
    #[command(flatten)]
    call: CallArgs,
    /// Also fail if some replica cannot serve the current version of some model
    #[arg(long)]
    require_models: bool,
}

#[derive(Serialize)]
struct Server<'a> {
    party: usize,
    replica: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    address: &'a str,
    state: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(flatten)]
    status: Option<&'a PartyStatus>,
    #[serde(skip)]
    failure: Option<&'a Error>,
    /// How messages name it.
    #[serde(skip)]
    label: String,
}

/// One model, across all servers.
#[derive(Serialize)]
struct Model<'a> {
    name: &'a str,
    version: Option<&'a str>,
    owner: Option<&'a str>,
    pooled: usize,
    servable: bool,
    problems: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    let (cluster, answers) = args.call.reporting(|| {
        let (cluster, mut client) = args.call.client()?;
        Ok((cluster, block_on(async { Ok(client.status().await) })?))
    })?;
    let overview = Overview::new(&cluster, &answers, args.require_models);
    if args.call.json {
        terminal::print_json(&overview.document())?;
    } else {
        let models = match &overview.models[..] {
            [] if answers.iter().all(Result::is_err) => "no party lists its models".into(),
            [] => "no models".into(),
            models => model_table(models).to_string(),
        };
        terminal::print(format_args!(
            "{}\n\n{}\n\n{models}",
            trust(&cluster),
            server_table(&cluster, &overview.servers)
        ))?;
    }
    overview.verdict
}

/// The state of a whole cluster.
pub struct Overview<'a> {
    cluster: &'a Cluster,
    servers: Vec<Server<'a>>,
    models: Vec<Model<'a>>,
    /// Why it is not in working order.
    pub verdict: Result<()>,
}

impl<'a> Overview<'a> {
    pub fn new(
        cluster: &'a Cluster,
        answers: &'a [Result<PartyStatus>],
        require_models: bool,
    ) -> Self {
        let servers: Vec<_> = answers
            .iter()
            .enumerate()
            .map(|(index, answer)| server(cluster, index, answer))
            .collect();
        let names: BTreeSet<_> = answers
            .iter()
            .flatten()
            .flat_map(|status| &status.models)
            .map(|model| &*model.name)
            .collect();
        let models: Vec<_> = names.into_iter().map(|name| model(cluster, &servers, name)).collect();
        let verdict = servers
            .chunks(cluster.parties())
            .try_for_each(|replica| check_ready(cluster, replica))
            .and_then(|()| match models.iter().find(|model| require_models && !model.servable) {
                Some(Model { name, problems, .. }) => {
                    let why =
                        problems.first().map_or("too few of its holders are ready", String::as_str);
                    Err(Error::new(ErrorKind::Model, format!("\"{name}\" cannot be served: {why}")))
                }
                None => Ok(()),
            });
        Self { cluster, servers, models, verdict }
    }

    /// What `--json` prints.
    pub fn document(&self) -> Value {
        let mut document = json!({
            "threshold": self.cluster.threshold(),
            "spare": self.cluster.spare(),
            "replicas": self.cluster.replicas(),
            "parties": self.servers,
            "models": self.models,
        });
        if let Err(error) = &self.verdict {
            document["error"] = error_document(error);
        }
        document
    }
}

fn server<'a>(cluster: &'a Cluster, index: usize, answer: &'a Result<PartyStatus>) -> Server<'a> {
    let (replica, party) = (index / cluster.parties(), index % cluster.parties());
    Server {
        party: party + 1,
        replica: replica + 1,
        name: cluster.party_name(party),
        address: cluster.address(replica, party),
        state: match answer {
            Ok(status) if status.ready => "ready",
            Ok(_) => "waiting",
            Err(error) if error.kind() == ErrorKind::Network => "not answering",
            Err(_) => "refused",
        },
        error: answer.as_ref().err().map(Error::to_string),
        status: answer.as_ref().ok(),
        failure: answer.as_ref().err(),
        label: super::server_label(cluster, replica + 1, party + 1),
    }
}

fn check_ready(cluster: &Cluster, replica: &[Server]) -> Result<()> {
    if replica.iter().filter(|server| server.state != "ready").count() <= cluster.spare() {
        return Ok(());
    }
    let apart = || {
        Error::new(
            ErrorKind::Network,
            "the parties do not all reach each other; their logs say why",
        )
    };
    let error = replica.iter().find_map(|server| server.failure).cloned().unwrap_or_else(apart);
    let message = format!("replica {}: {error}", replica[0].replica);
    Err(if cluster.replicas() > 1 { error.with_message(message) } else { error })
}

fn model<'a>(cluster: &Cluster, servers: &[Server<'a>], name: &'a str) -> Model<'a> {
    let copy = |server: &Server<'a>| server.status?.models.iter().find(|model| model.name == name);
    let copies = || servers.iter().filter_map(copy);
    // Clients take the version of the first replica that can serve one.
    let current = copies()
        .filter(|copy| copy.version.is_some())
        .min_by_key(|copy| (!copy.servable, copy.problem.is_some()));
    let version = current.and_then(|current| current.version.as_deref());
    let serves = |server: &Server<'a>| {
        copy(server).is_some_and(|copy| copy.servable && copy.version.as_deref() == version)
    };
    let problem = |server: &Server<'a>| {
        let why = match copy(server) {
            None => "does not have it, and sits out until it is published again",
            Some(ModelStatus { problem: Some(problem), .. }) => problem,
            Some(copy) if copy.version.as_deref() != version => "has another version",
            Some(_) => return None,
        };
        Some(format!("{} {why}", server.label))
    };
    // Spare parties hold no pool.
    let pooled = |replica: &[Server<'a>]| {
        let mut sizes: Vec<_> = replica.iter().filter_map(copy).map(|copy| copy.pooled).collect();
        sizes.sort_unstable();
        sizes.iter().rev().nth(cluster.parties() - cluster.spare() - 1).copied().unwrap_or(0)
    };
    Model {
        name,
        version,
        owner: current.and_then(|current| current.owner.as_deref()),
        pooled: servers.chunks(cluster.parties()).map(pooled).sum(),
        servable: servers.chunks(cluster.parties()).all(|replica| replica.iter().any(serves)),
        problems: servers
            .iter()
            .filter(|server| server.status.is_some())
            .filter_map(problem)
            .collect(),
    }
}

fn server_table(cluster: &Cluster, servers: &[Server]) -> Table {
    let replicas = (cluster.replicas() > 1).then_some("replica");
    let texts = replicas
        .into_iter()
        .chain(["party", "address", "state", "backend", "release"])
        .map(Column::text);
    let numbers = ["models", "pool", "jobs waiting", "running"].map(Column::number);
    let mut table = Table::new(texts.chain(numbers));
    for server in servers {
        let mut state = server.state.to_owned();
        let details = server.status.map_or_else(Default::default, |status| {
            if !status.missing.is_empty() {
                let missing: Vec<_> = status.missing.iter().map(usize::to_string).collect();
                state += &format!(
                    " {} party {}",
                    if status.ready { "without" } else { "for" },
                    missing.join(", ")
                );
            }
            let pooled: usize = status.models.iter().map(|model| model.pooled).sum();
            let [models, pooled, waiting, running] =
                [status.models.len(), pooled, status.waiting, status.running]
                    .map(|count| count.to_string());
            [status.backend.clone(), status.release.clone(), models, pooled, waiting, running]
        });
        let party =
            server.name.map_or(server.party.to_string(), |name| format!("{} {name}", server.party));
        let replica = replicas.map(|_| server.replica.to_string());
        table.row(replica.into_iter().chain([party, server.address.into(), state]).chain(details));
    }
    table
}

fn model_table(models: &[Model]) -> Table {
    let texts = ["model", "version", "owner", "served"].map(Column::text);
    let mut table =
        Table::new(texts.into_iter().chain([Column::number("pool"), Column::text("problem")]));
    for model in models {
        let problem = match &model.problems[..] {
            [] => String::new(),
            [problem] => problem.clone(),
            [problem, others @ ..] => {
                format!("{problem} (and {} more, which --json lists)", others.len())
            }
        };
        let served = if model.servable { "yes" } else { "no" };
        let texts = [
            model.name,
            model.version.unwrap_or_default(),
            model.owner.unwrap_or_default(),
            served,
        ];
        table.row(texts.map(String::from).into_iter().chain([model.pooled.to_string(), problem]));
    }
    table
}
