//! Who calls a session, and with whom.
//!
//! A session needs a group's worth of parties that all reach each other. A party that knows of such
//! a set around itself *can lead*, and every party *prefers* the first party that it reaches and
//! that can lead. A party calls a session when all of its set prefer it and are in no session. The
//! first party that can lead is preferred by everyone it reaches, so it succeeds once the links are
//! stable. Any other set overlaps its own, so nobody else does. Nothing here is needed for safety:
//! two leaders at once would only end each other's sessions.

use serde::{Deserialize, Serialize};

/// The search for a set is exponential in the number of spares, so it stops after this many steps.
/// Its first path drops the party with the most broken links each time, which nearly always works.
const MAX_STEPS: usize = 2000;

/// What a party tells the others with each heartbeat.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Presence {
    /// Whether it has a link to each party. It is empty while there are too few for a session,
    /// which saves telling everyone about every link during start-up.
    pub reaches: Vec<bool>,
    pub can_lead: bool,
    pub prefers: Option<usize>,
    pub in_session: bool,
}

/// The parties as one of them sees them: the presence of each that it has a link to, and its own.
pub(crate) struct Neighbours<'a> {
    pub me: usize,
    pub group_size: usize,
    pub presences: Vec<Option<&'a Presence>>,
}

impl Neighbours<'_> {
    /// At least a group's worth of parties that all reach each other, this one among them. No other
    /// party could be added.
    pub fn find_members(&self) -> Option<Vec<usize>> {
        let reachable: Vec<_> =
            (0..self.presences.len()).filter(|&party| self.linked(self.me, party)).collect();
        let mut members = self.search(reachable.clone(), &mut { MAX_STEPS })?;
        for party in reachable {
            if !members.contains(&party) && members.iter().all(|&member| self.linked(member, party))
            {
                members.push(party);
            }
        }
        members.sort_unstable();
        Some(members)
    }

    /// The party to prefer, given whether this one can lead.
    pub fn preference(&self, can_lead: bool) -> Option<usize> {
        (0..self.presences.len()).find(|&party| match party == self.me {
            true => can_lead,
            false => self.presences[party].is_some_and(|presence| presence.can_lead),
        })
    }

    /// The members of the session that this party should call now, if any.
    pub fn elected(&self) -> Option<Vec<usize>> {
        let supports = |&party: &usize| {
            self.presences[party]
                .is_some_and(|presence| presence.prefers == Some(self.me) && !presence.in_session)
        };
        Some(self.me).filter(supports)?;
        self.find_members().filter(|members| members.iter().all(supports))
    }

    fn linked(&self, a: usize, b: usize) -> bool {
        let reaches = |from: usize, to: usize| {
            self.presences[from].is_some_and(|presence| presence.reaches.get(to) == Some(&true))
        };
        a == b || (reaches(a, b) && reaches(b, a))
    }

    /// Any solution lacks either the worst connected party, or all those that it does not reach.
    fn search(&self, parties: Vec<usize>, steps: &mut usize) -> Option<Vec<usize>> {
        if parties.len() < self.group_size {
            return None;
        }
        *steps = steps.checked_sub(1)?;
        let broken = |&a: &usize| parties.iter().filter(|&&b| !self.linked(a, b)).count();
        let worst = parties.iter().copied().max_by_key(broken)?;
        if broken(&worst) == 0 {
            return Some(parties);
        }
        let keeping = |keep: &dyn Fn(usize) -> bool| {
            parties.iter().copied().filter(|&party| keep(party)).collect()
        };
        self.search(keeping(&|party| party != worst), steps)
            .or_else(|| self.search(keeping(&|party| self.linked(party, worst)), steps))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARTIES: usize = 7;
    const GROUP: usize = 5;

    fn neighbours<'a>(me: usize, all: &'a [Presence]) -> Neighbours<'a> {
        let presences =
            (0..PARTIES).map(|party| Some(&all[party]).filter(|_| all[me].reaches[party]));
        Neighbours { me, group_size: GROUP, presences: presences.collect() }
    }

    #[test]
    fn exactly_one_party_is_elected_whenever_some_group_is_connected() {
        let (mut random, mut outcomes) = (fastrand::Rng::with_seed(16), [0; 2]);
        for _ in 0..2000 {
            let mut all =
                vec![Presence { reaches: vec![true; PARTIES], ..Presence::default() }; PARTIES];
            for _ in 0..random.usize(..9) {
                let (a, b) = (random.usize(..PARTIES), random.usize(..PARTIES));
                (all[a].reaches[b], all[b].reaches[a]) = (a == b, a == b);
            }
            for me in 0..PARTIES {
                all[me].can_lead = neighbours(me, &all).find_members().is_some();
            }
            for me in 0..PARTIES {
                all[me].prefers = neighbours(me, &all).preference(all[me].can_lead);
            }
            let is_connected =
                |set: &[usize]| set.iter().all(|&a| set.iter().all(|&b| all[a].reaches[b]));
            let mut subsets = (0..1 << PARTIES)
                .map(|bits| Vec::from_iter((0..PARTIES).filter(|party| bits >> party & 1 == 1)));
            let is_possible = subsets.any(|set| set.len() == GROUP && is_connected(&set));
            let elected: Vec<_> =
                (0..PARTIES).filter_map(|me| neighbours(me, &all).elected()).collect();
            assert_eq!(elected.len(), usize::from(is_possible), "{all:?}");
            assert!(elected.iter().all(|members| members.len() >= GROUP && is_connected(members)));
            outcomes[usize::from(is_possible)] += 1;
        }
        assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
    }
}
