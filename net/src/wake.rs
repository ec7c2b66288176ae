//! One waker for each peer, so that a woken task polls only the peers that are ready.

use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Wake, Waker};

/// Locks `mutex`. No update in this crate can be left half done, so poisoning means nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Woken {
    peers: Vec<usize>,
    task: Option<Waker>,
}

struct PeerWaker {
    peer: usize,
    woken: Arc<Mutex<Woken>>,
}

impl Wake for PeerWaker {
    fn wake(self: Arc<Self>) {
        let mut woken = lock(&self.woken);
        woken.peers.push(self.peer);
        let task = woken.task.take();
        drop(woken);
        if let Some(task) = task {
            task.wake();
        }
    }
}

pub(crate) struct PeerWakers {
    woken: Arc<Mutex<Woken>>,
    wakers: Vec<Waker>,
}

impl PeerWakers {
    pub fn new(peers: usize) -> Self {
        let woken = Arc::default();
        let waker = |peer| Arc::new(PeerWaker { peer, woken: Arc::clone(&woken) }).into();
        Self { wakers: (0..peers).map(waker).collect(), woken }
    }

    pub fn waker(&self, peer: usize) -> &Waker {
        &self.wakers[peer]
    }

    /// Moves the woken peers into the empty `peers`. If there are none, the next one wakes `task`.
    pub fn take(&self, peers: &mut Vec<usize>, task: &Waker) {
        let mut woken = lock(&self.woken);
        mem::swap(&mut woken.peers, peers);
        if peers.is_empty() {
            woken.task = Some(task.clone());
        }
    }
}
