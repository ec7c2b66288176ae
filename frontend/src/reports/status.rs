//! The state of a whole cluster, from what each of its servers says.

use std::collections::BTreeSet;
use std::fmt;

use packshare_cluster::{Cluster, ModelStatus, PartyStatus, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use crate::table::{Column, Table};

/// Every server and every model.
#[derive(Serialize)]
pub struct ClusterStatus {
    threshold: usize,
    spare: usize,
    replicas: usize,
    #[serde(rename = "parties")]
    servers: Vec<ServerReport>,
    models: Vec<ModelReport>,
    /// Why it is not in working order.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ErrorReport>,
    #[serde(skip)]
    trust: String,
}

#[derive(Serialize)]
struct ServerReport {
    party: usize,
    replica: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    address: String,
    state: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(flatten)]
    status: Option<PartyStatus>,
    #[serde(skip)]
    failure: Option<Error>,
}

/// One model, across all servers.
#[derive(Serialize)]
struct ModelReport {
    name: String,
    version: Option<String>,
    owner: Option<String>,
    pooled: usize,
    servable: bool,
    problems: Vec<String>,
}

/// A failure, for a program to read.
pub struct ErrorReport(pub Error);

impl Serialize for ErrorReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("ErrorReport", 4)?;
        fields.serialize_field("message", &self.0.to_string())?;
        fields.serialize_field("kind", &format!("{:?}", self.0.kind()).to_lowercase())?;
        fields.serialize_field("party", &self.0.party())?;
        fields.serialize_field("retryable", &self.0.is_retryable())?;
        fields.end()
    }
}

impl ClusterStatus {
    pub(crate) fn new(
        cluster: &Cluster,
        answers: Vec<Result<PartyStatus>>,
        require_models: bool,
    ) -> Self {
        let servers: Vec<_> =
            (0..).zip(answers).map(|(index, answer)| server(cluster, index, answer)).collect();
        let held = servers.iter().flat_map(|server| &server.status).flat_map(|party| &party.models);
        let names: BTreeSet<_> = held.map(|model| &*model.name).collect();
        let models: Vec<_> = names.into_iter().map(|name| model(cluster, &servers, name)).collect();
        let verdict = servers
            .chunks(cluster.parties())
            .try_for_each(|replica| check_ready(cluster, replica))
            .and_then(|()| match models.iter().find(|model| require_models && !model.servable) {
                Some(ModelReport { name, problems, .. }) => {
                    let why =
                        problems.first().map_or("too few of its holders are ready", String::as_str);
                    Err(Error::new(ErrorKind::Model, format!("\"{name}\" cannot be served: {why}")))
                }
                None => Ok(()),
            });
        Self {
            threshold: cluster.threshold(),
            spare: cluster.spare(),
            replicas: cluster.replicas(),
            servers,
            models,
            error: verdict.err().map(ErrorReport),
            trust: trust(cluster),
        }
    }

    /// Fails unless the cluster is in working order.
    pub fn verdict(self) -> Result<()> {
        self.error.map_or(Ok(()), |ErrorReport(error)| Err(error))
    }
}

impl fmt::Display for ClusterStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}\n\n", self.trust, server_table(self.replicas, &self.servers))?;
        match &self.models[..] {
            [] if self.servers.iter().all(|server| server.status.is_none()) => {
                f.write_str("no party lists its models")
            }
            [] => f.write_str("no models"),
            models => model_table(models).fmt(f),
        }
    }
}

/// Who is trusted with what.
pub fn trust(cluster: &Cluster) -> String {
    let mut text =
        format!("{} parties, of which {} may collude", cluster.parties(), cluster.threshold());
    if cluster.spare() > 0 {
        text += &format!(" and {} may be missing", cluster.spare());
    }
    if cluster.replicas() > 1 {
        text += &format!(", in {} replicas", cluster.replicas());
    }
    text
}

/// Both numbers count from 1.
pub(super) fn server_label(cluster: &Cluster, replica: usize, party: usize) -> String {
    match cluster.replicas() {
        1 => format!("party {party}"),
        _ => format!("party {party} of replica {replica}"),
    }
}

fn server(cluster: &Cluster, index: usize, answer: Result<PartyStatus>) -> ServerReport {
    let (replica, party) = (index / cluster.parties(), index % cluster.parties());
    ServerReport {
        party: party + 1,
        replica: replica + 1,
        name: parts::party_name(cluster, party).map(String::from),
        address: parts::address(cluster, replica, party).to_owned(),
        state: match &answer {
            Ok(status) if status.ready => "ready",
            Ok(_) => "waiting",
            Err(error) if error.kind() == ErrorKind::Network => "not answering",
            Err(_) => "refused",
        },
        error: answer.as_ref().err().map(Error::to_string),
        failure: answer.as_ref().err().cloned(),
        status: answer.ok(),
    }
}

fn check_ready(cluster: &Cluster, replica: &[ServerReport]) -> Result<()> {
    if replica.iter().filter(|server| server.state != "ready").count() <= cluster.spare() {
        return Ok(());
    }
    let apart = || {
        Error::new(
            ErrorKind::Network,
            "the parties do not all reach each other; their logs say why",
        )
    };
    let error = replica.iter().find_map(|server| server.failure.clone()).unwrap_or_else(apart);
    let message = format!("replica {}: {error}", replica[0].replica);
    Err(if cluster.replicas() > 1 { error.with_message(message) } else { error })
}

fn model<'a>(cluster: &Cluster, servers: &'a [ServerReport], name: &str) -> ModelReport {
    let copy = |server: &'a ServerReport| {
        server.status.as_ref()?.models.iter().find(|model| model.name == name)
    };
    // Clients take the version of the first replica that can serve one.
    let current = (servers.iter().filter_map(copy))
        .filter(|copy| copy.version.is_some())
        .min_by_key(|copy| (!copy.servable, copy.problem.is_some()));
    let version = current.and_then(|current| current.version.clone());
    let serves = |server| copy(server).is_some_and(|copy| copy.servable && copy.version == version);
    let problem = |server: &'a ServerReport| {
        let why = match copy(server) {
            None => "does not have it, and sits out until it is published again",
            Some(ModelStatus { problem: Some(problem), .. }) => problem,
            Some(copy) if copy.version != version => "has another version",
            Some(_) => return None,
        };
        Some(format!("{} {why}", server_label(cluster, server.replica, server.party)))
    };
    // Spare parties hold no pool.
    let pooled = |replica: &'a [ServerReport]| {
        let mut sizes: Vec<_> = replica.iter().filter_map(copy).map(|copy| copy.pooled).collect();
        sizes.sort_unstable();
        sizes.iter().rev().nth(cluster.parties() - cluster.spare() - 1).copied().unwrap_or(0)
    };
    ModelReport {
        name: name.to_owned(),
        owner: current.and_then(|current| current.owner.clone()),
        pooled: servers.chunks(cluster.parties()).map(pooled).sum(),
        servable: servers.chunks(cluster.parties()).all(|replica| replica.iter().any(serves)),
        problems: servers
            .iter()
            .filter(|server| server.status.is_some())
            .filter_map(problem)
            .collect(),
        version,
    }
}

fn server_table(replicas: usize, servers: &[ServerReport]) -> Table {
    let replicas = (replicas > 1).then_some("replica");
    let texts = replicas
        .into_iter()
        .chain(["party", "address", "state", "backend", "release"])
        .map(Column::text);
    let numbers = ["models", "pool", "jobs waiting", "running"].map(Column::number);
    let mut table = Table::new(texts.chain(numbers));
    for server in servers {
        let mut state = server.state.to_owned();
        let details = server.status.as_ref().map_or_else(Default::default, |status| {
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
        let party = server
            .name
            .as_ref()
            .map_or(server.party.to_string(), |name| format!("{} {name}", server.party));
        let replica = replicas.map(|_| server.replica.to_string());
        table.row(replica.into_iter().chain([party, server.address.clone(), state]).chain(details));
    }
    table
}

fn model_table(models: &[ModelReport]) -> Table {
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
            &model.name,
            model.version.as_deref().unwrap_or_default(),
            model.owner.as_deref().unwrap_or_default(),
            served,
        ];
        table.row(texts.map(String::from).into_iter().chain([model.pooled.to_string(), problem]));
    }
    table
}
