//! The queries that this party is running, and the memory that they and idle lanes hold.

use std::pin::pin;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;

use crate::wire::Id;

/// How long after a query preprocessing stays paused, to let its outputs out and the next one in.
pub(crate) const QUIET: Duration = Duration::from_millis(25);
/// How long after its last job a server gives memory back.
pub(crate) const IDLE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Activity(watch::Sender<State>);

#[derive(Default)]
struct State {
    /// For each query, the session that started it and its bytes. A query outlives its session.
    running: Vec<(Id, u64)>,
    /// How many of them are waiting for a pool entry.
    awaiting_pool: usize,
    /// The arenas that idle lanes keep.
    kept_bytes: u64,
}

impl State {
    fn bytes(&self) -> u64 {
        self.kept_bytes + self.running.iter().map(|(_, bytes)| bytes).sum::<u64>()
    }

    fn allows_preprocessing(&self) -> bool {
        self.running.is_empty() || self.awaiting_pool > 0
    }
}

/// Counts as a running query until it is dropped.
pub(crate) struct RunningQuery {
    state: watch::Sender<State>,
    entry: (Id, u64),
    is_awaiting_pool: bool,
}

/// Counts as an idle lane's arena until it is dropped.
pub(crate) struct KeptArena<'a> {
    state: &'a watch::Sender<State>,
    bytes: u64,
}

impl Activity {
    pub fn keep_arena(&self, bytes: u64) -> KeptArena<'_> {
        self.0.send_modify(|state| state.kept_bytes += bytes);
        KeptArena { state: &self.0, bytes }
    }

    pub fn running(&self) -> usize {
        self.0.borrow().running.len()
    }

    pub fn begin(&self, session: Id, bytes: u64) -> RunningQuery {
        self.0.send_modify(|state| state.running.push((session, bytes)));
        RunningQuery { state: self.0.clone(), entry: (session, bytes), is_awaiting_pool: false }
    }

    /// Runs preprocessing, and pauses it while it would slow a query down.
    pub async fn while_idle<T>(&self, work: impl Future<Output = T>) -> T {
        let (mut work, mut state) = (pin!(work), self.0.subscribe());
        loop {
            tokio::select! {
                biased;
                _ = state.wait_for(|state| !state.allows_preprocessing()) => {}
                done = &mut work => return done,
            }
            drop(state.wait_for(State::allows_preprocessing).await);
            drop(timeout(QUIET, state.wait_for(|state| state.awaiting_pool > 0)).await);
        }
    }
}

impl KeptArena<'_> {
    /// Completes once the kept arenas and the running queries together pass `budget`.
    pub async fn until_wanted(&self, budget: u64) {
        drop(self.state.subscribe().wait_for(|state| state.bytes() > budget).await);
    }
}

impl Drop for KeptArena<'_> {
    fn drop(&mut self) {
        self.state.send_modify(|state| state.kept_bytes -= self.bytes);
    }
}

impl RunningQuery {
    /// What the leader has set aside for it.
    pub fn bytes(&self) -> u64 {
        self.entry.1
    }

    /// The leader keeps its own session's queries within this party's `budget`, but knows nothing of
    /// kept arenas, or of queries that earlier sessions left running. This waits for them if they
    /// take too much. It cannot deadlock, since they wait for nothing in this session.
    pub async fn until_within(&self, budget: u64) {
        let fits = |state: &State| {
            let is_own = |(session, _): &(Id, u64)| *session == self.entry.0;
            state.bytes() <= budget || (state.kept_bytes == 0 && state.running.iter().all(is_own))
        };
        drop(self.state.subscribe().wait_for(fits).await);
    }

    /// Awaits a pool entry, with preprocessing allowed meanwhile.
    pub async fn await_pool<T>(&mut self, entry: impl Future<Output = T>) -> T {
        self.set_awaiting_pool(true);
        let entry = entry.await;
        self.set_awaiting_pool(false);
        entry
    }

    fn set_awaiting_pool(&mut self, now: bool) {
        let before = std::mem::replace(&mut self.is_awaiting_pool, now);
        self.state.send_modify(|state| {
            state.awaiting_pool = state.awaiting_pool + usize::from(now) - usize::from(before)
        });
    }
}

impl Drop for RunningQuery {
    fn drop(&mut self) {
        self.set_awaiting_pool(false);
        self.state.send_modify(|state| {
            if let Some(position) = state.running.iter().position(|entry| *entry == self.entry) {
                state.running.swap_remove(position);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_kept_arena_gives_way_to_a_query_that_needs_its_memory() {
        let activity = Activity::default();
        let (kept, small) = (activity.keep_arena(60), activity.begin(Id([1; 16]), 40));
        assert!(small.until_within(100).now_or_never().is_some());
        assert!(kept.until_wanted(100).now_or_never().is_none());
        let large = activity.begin(Id([1; 16]), 50);
        assert!(large.until_within(100).now_or_never().is_none());
        assert!(kept.until_wanted(100).now_or_never().is_some());
        drop(kept);
        assert!(large.until_within(100).now_or_never().is_some());
    }
}
