//! How the members of a session agree on a publication or a removal, and finish any that an earlier
//! session left open.
//!
//! This is Paxos, whose value is the whole map of [`Decisions`] and whose quorum is a group. A group
//! is more than half of the parties, so any two have a party in common. A round has three steps:
//!
//! 1. The leader reads every member's record, takes the decisions that were accepted last, and adds
//!    the new one. The round's number is above every member's promise.
//! 2. A group writes that number as its promise, and then a group writes the decisions as accepted.
//! 3. Only then does any member rename or delete a model's file.
//!
//! A party is in one session at a time and never returns to one, and a step ends only when every
//! member has answered. So if a round reaches step 3, any later round reads a party that had
//! accepted it, and takes it over or something newer. A round that got less far may be taken over
//! or dropped, and the next round to reach step 3 settles that for good, since its number is higher.

use std::collections::BTreeSet;

use packshare_error::Result;
use serde::{Deserialize, Serialize};
use tracing::error;

use super::control::Control;
use crate::name::Name;
use crate::server::models::catalog::{self, Catalog, Holdings};
use crate::server::state::audit::{self, Action};
use crate::server::state::server_state::ServerState;
use crate::server::store::decisions::{Decision, DecisionRecord, Decisions};
use crate::server::store::folder::Stage;
use crate::wire::{Publication, Refusal};

/// What a member brings to a round.
#[derive(Serialize, Deserialize)]
struct Report {
    record: DecisionRecord,
    current: Holdings,
    prepared: Holdings,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Round {
    number: u64,
    decisions: Decisions,
    /// Names whose prepared files are kept, because an unreadable file may be their commitment.
    undecided: BTreeSet<Name>,
}

pub(crate) struct Reconciled {
    pub catalog: Catalog,
    /// How many decisions wait for an absent party.
    pub open_decisions: usize,
    /// Fails if too few members could write the decisions, which then stay in doubt.
    pub decided: Result<(), Refusal>,
    /// Whether this party carried them out.
    pub applied: Result<(), Refusal>,
}

/// Decides `change`, if there is one, and brings every member's store into line with the decisions.
pub(crate) async fn reconcile(
    server: &ServerState,
    control: &mut Control,
    change: Option<(Name, Decision)>,
) -> Result<Reconciled> {
    let registry = &server.registry;
    let report = Report {
        record: registry.decision_record(),
        current: registry.holdings(Stage::Current),
        prepared: registry.holdings(Stage::Next),
    };
    let round = control
        .agree(report, |reports| {
            propose(reports.into_iter().map(|(_, report)| report).collect(), change)
        })
        .await?;
    let (mut decided, mut applied, mut decisions) = (Ok(()), Ok(()), Decisions::new());
    if let Some(round) = &round {
        let promise = DecisionRecord { promised: round.number, ..registry.decision_record() };
        decided = write_at_a_group(server, control, promise).await?;
        if decided.is_ok() {
            let (number, decisions) = (round.number, round.decisions.clone());
            let record = DecisionRecord { promised: number, accepted: number, decisions };
            decided = write_at_a_group(server, control, record).await?;
        }
        if decided.is_ok() {
            applied = apply(server, round);
            decisions.clone_from(&round.decisions);
        }
    }
    let view = (registry.holdings(Stage::Current), applied.is_ok());
    let (catalog, is_applied_everywhere) = control
        .agree(view, |views| {
            let applied = views.iter().filter(|(_, (_, applied))| *applied).count();
            let holdings: Vec<_> =
                views.into_iter().map(|(member, (holdings, _))| (member, holdings)).collect();
            (catalog::combine(&holdings, &decisions), applied == server.scheme.parties())
        })
        .await?;
    // With every party's files in line, the files alone say what is current. An operator may then
    // restore any backup, and no old decision overrules it.
    if is_applied_everywhere && let Some(round) = round.filter(|_| !decisions.is_empty()) {
        decisions.clear();
        let record = DecisionRecord {
            promised: round.number,
            accepted: round.number,
            decisions: Decisions::new(),
        };
        registry.write_decision_record(record).unwrap_or_else(|problem| error!("{problem}"));
    }
    Ok(Reconciled { catalog, open_decisions: decisions.len(), decided, applied })
}

/// The leader's proposal, or `None` if there is nothing to decide or finish.
fn propose(reports: Vec<Report>, change: Option<(Name, Decision)>) -> Option<Round> {
    let is_settled =
        |report: &Report| report.prepared.is_empty() && report.record.decisions.is_empty();
    if change.is_none() && reports.iter().all(is_settled) {
        return None;
    }
    let number = reports.iter().map(|report| report.record.promised).max()? + 1;
    let latest =
        reports.iter().map(|report| &report.record).max_by_key(|record| record.accepted)?;
    let (mut decisions, mut undecided) = (latest.decisions.clone(), BTreeSet::new());
    decisions.extend(change);
    // Release 0.1.0 kept no record, and committed by one party's rename. A file is current only
    // after a decision, so one that is current anywhere stands for the record.
    for (name, prepared) in reports.iter().flat_map(|report| &report.prepared) {
        if decisions.contains_key(name) {
            continue;
        }
        let current: Vec<&Option<Publication>> = reports
            .iter()
            .filter_map(|report| Some(&report.current.get(name)?.publication))
            .collect();
        match &prepared.publication {
            Some(publication) if current.contains(&&prepared.publication) => {
                decisions.insert(name.clone(), Decision::Published(publication.clone()));
            }
            Some(_) if current.contains(&&None) => drop(undecided.insert(name.clone())),
            _ => {}
        }
    }
    undecided.retain(|name| !decisions.contains_key(name));
    Some(Round { number, decisions, undecided })
}

/// Every member writes `record`. It counts if a group's worth of them succeed.
async fn write_at_a_group(
    server: &ServerState,
    control: &mut Control,
    record: DecisionRecord,
) -> Result<Result<(), Refusal>> {
    let written = server.registry.write_decision_record(record).map_err(|problem| {
        error!("{problem}");
        server.registry.refusal(&problem)
    });
    let count = |all: Vec<(usize, Result<(), Refusal>)>| {
        let is_enough =
            all.iter().filter(|(_, written)| written.is_ok()).count() >= server.group_size;
        if is_enough { Ok(()) } else { all.into_iter().try_for_each(|(_, written)| written) }
    };
    control.agree(written, count).await
}

/// Carries out every decision that it can, and returns the first failure.
fn apply(server: &ServerState, round: &Round) -> Result<(), Refusal> {
    let (registry, cluster) = (&server.registry, server.cluster());
    let mut outcomes = Vec::new();
    for (name, prepared) in registry.holdings(Stage::Next) {
        let is_decided =
            |publication| round.decisions.get(&name) == Some(&Decision::Published(publication));
        let (action, outcome) = match prepared.publication.clone() {
            _ if round.undecided.contains(&name) => continue,
            Some(publication) if is_decided(publication.clone()) => {
                (Action::Published, registry.promote(&name))
            }
            _ => (Action::Abandoned, registry.discard(&name, Stage::Next)),
        };
        if let (Ok(()), Some(publication)) = (&outcome, &prepared.publication) {
            audit::log_publication(&cluster, action, publication);
        }
        outcomes.push(outcome);
    }
    for (name, decision) in &round.decisions {
        if let Decision::Removed { by } = decision {
            outcomes.push(remove(server, name, *by));
        }
    }
    let problems: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    problems.iter().for_each(|problem| error!("{problem}"));
    problems.first().map_or(Ok(()), |problem| Err(registry.refusal(problem)))
}

/// Deletes this party's current file of `name`, if it has one.
pub(crate) fn remove(
    server: &ServerState,
    name: &Name,
    by: packshare_net::PublicKey,
) -> Result<()> {
    let Some(stored) = server.registry.get(name) else { return Ok(()) };
    server.registry.discard(name, Stage::Current)?;
    let version = stored.publication.map(|publication| publication.version);
    audit::log(&server.cluster(), Action::Removed, name, version, Some(by));
    server.metrics.forget(name);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::server::models::catalog::Holding;
    use crate::wire::Id;

    const PARTIES: usize = 7;
    const GROUP: usize = 4;

    /// What survives a crash at one party.
    #[derive(Clone, Default)]
    struct Disk {
        record: DecisionRecord,
        current: Option<Publication>,
        prepared: Option<Publication>,
    }

    struct World {
        disks: Vec<Disk>,
        name: Name,
        random: fastrand::Rng,
        /// For each version, whether some party has promoted it (or else discarded it) as the
        /// result of a round that decided nothing newer.
        fates: HashMap<Id, bool>,
    }

    impl World {
        /// Does `step` at each member, unless the session breaks, which leaves it done at only some.
        fn step(&mut self, members: &[usize], mut step: impl FnMut(&mut Disk)) -> Option<()> {
            let breaks = self.random.u8(..5) == 0;
            for &member in members {
                if !breaks || self.random.u8(..3) == 0 {
                    step(&mut self.disks[member]);
                }
            }
            (!breaks).then_some(())
        }

        fn round(&mut self, members: &[usize], change: Option<Publication>) -> Option<()> {
            let name = self.name.clone();
            let holdings = |file: &Option<Publication>| -> Holdings {
                file.iter()
                    .map(|file| {
                        (name.clone(), Holding { publication: Some(file.clone()), sizes: None })
                    })
                    .collect()
            };
            let report = |disk: &Disk| Report {
                record: disk.record.clone(),
                current: holdings(&disk.current),
                prepared: holdings(&disk.prepared),
            };
            let reports = members.iter().map(|&member| report(&self.disks[member])).collect();
            let change = change.map(|publication| (name.clone(), Decision::Published(publication)));
            let Some(Round { number, decisions, .. }) = propose(reports, change) else {
                return Some(());
            };
            let decided = decisions.get(&name).cloned();
            self.step(members, |disk| disk.record.promised = number)?;
            let record = DecisionRecord { promised: number, accepted: number, decisions };
            self.step(members, |disk| disk.record = record.clone())?;
            let mut fates = std::mem::take(&mut self.fates);
            let applied = self.step(members, |disk| {
                let Some(prepared) = disk.prepared.take() else { return };
                let is_decided = decided == Some(Decision::Published(prepared.clone()));
                if !matches!(&decided, Some(Decision::Published(newer)) if newer.version.0 > prepared.version.0) {
                    assert_eq!(*fates.entry(prepared.version).or_insert(is_decided), is_decided);
                }
                if is_decided {
                    assert!(disk.current.as_ref().is_none_or(|old| old.version.0 < prepared.version.0));
                    disk.current = Some(prepared);
                }
            });
            self.fates = fates;
            applied?;
            if members.len() == PARTIES {
                self.step(members, |disk| disk.record.decisions.clear())?;
            }
            Some(())
        }
    }

    #[test]
    fn whatever_crashes_no_version_is_both_published_and_abandoned_and_none_is_lost() {
        let mut fates = [0; 2];
        for seed in 0..1500 {
            let (disks, name) = (vec![Disk::default(); PARTIES], Name::new("m").unwrap());
            let mut world = World {
                disks,
                name,
                random: fastrand::Rng::with_seed(seed),
                fates: HashMap::new(),
            };
            for version in 1..=12 {
                let size =
                    world.random.usize(GROUP..=PARTIES).min(world.random.usize(GROUP..=PARTIES));
                let members = world.random.choose_multiple(0..PARTIES, size);
                let publication =
                    Publication::new(world.name.clone(), Id([version; 16]), &[], None);
                if world.round(&members, None).is_some()
                    && world.random.bool()
                    && world
                        .step(&members, |disk| disk.prepared = Some(publication.clone()))
                        .is_some()
                {
                    world.round(&members, Some(publication));
                }
            }
            while world.round(&Vec::from_iter(0..PARTIES), None).is_none() {}
            let newest = world
                .fates
                .iter()
                .filter(|(_, published)| **published)
                .map(|(version, _)| version.0)
                .max();
            let holders = world
                .disks
                .iter()
                .filter(|disk| disk.current.as_ref().map(|file| file.version.0) == newest);
            assert!(holders.count() >= GROUP, "seed {seed}");
            world.fates.values().for_each(|&published| fates[usize::from(published)] += 1);
        }
        assert!(fates.iter().all(|&count| count > 500), "{fates:?}");
    }
}
