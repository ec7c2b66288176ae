//! A record of all that a party receives, for privacy tests.

use std::mem;
use std::sync::{Arc, Mutex};

use crate::Leg;
use crate::wake::lock;

/// One received message.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tapped {
    /// How many exchanges the mesh had made before the one that brought it.
    pub exchange: u64,
    /// The leg of that exchange.
    pub leg: Leg,
    /// The sender's index.
    pub from: usize,
    /// The payload.
    pub bytes: Vec<u8>,
}

/// The messages that one party has received, ordered by exchange and then by sender.
#[derive(Clone, Default)]
pub struct Tap(Arc<Mutex<Vec<Tapped>>>);

impl Tap {
    /// The messages since the last call.
    pub fn take(&self) -> Vec<Tapped> {
        mem::take(&mut lock(&self.0))
    }

    pub(crate) fn record(&self, exchange: u64, leg: Leg, receives: &[Vec<&mut [u8]>]) {
        let messages = receives.iter().enumerate().map(|(from, slices)| Tapped {
            exchange,
            leg,
            from,
            bytes: slices.concat(),
        });
        lock(&self.0).extend(messages.filter(|message| !message.bytes.is_empty()));
    }
}
