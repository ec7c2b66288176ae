//! A slower network, emulated between parties in one process.
//!
//! The bytes travel at once. The sender works out when they would have arrived, and the receiver
//! does not return from its exchange before then.

use std::collections::VecDeque;
use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until};

use crate::wake::lock;

/// A network: the rate at which each party can send, to all peers together, and each link's delay.
///
/// It is written `lan`, `wan`, or as a rate and a round-trip time such as `1gbit,10ms`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LinkModel {
    bits_per_second: u64,
    round_trip: Duration,
}

impl LinkModel {
    /// 10 Gbit/s and a round trip of 0.2 ms.
    pub const LAN: Self =
        Self { bits_per_second: 10_000_000_000, round_trip: Duration::from_micros(200) };
    /// 100 Mbit/s and a round trip of 40 ms.
    pub const WAN: Self =
        Self { bits_per_second: 100_000_000, round_trip: Duration::from_millis(40) };

    /// Each party's outgoing rate.
    pub fn bits_per_second(&self) -> u64 {
        self.bits_per_second
    }

    /// Twice a link's delay.
    pub fn round_trip(&self) -> Duration {
        self.round_trip
    }

    fn sending_time(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(bytes as f64 * 8.0 / self.bits_per_second as f64)
    }
}

/// Text that does not describe a [`LinkModel`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "a link is `lan`, `wan`, or a rate and a round-trip time such as `100mbit,40ms`; \
     rates go from 1kbit to 1000gbit, and times (in us, ms or s) up to 10s"
)]
#[non_exhaustive]
pub struct ParseLinkError;

impl FromStr for LinkModel {
    type Err = ParseLinkError;

    fn from_str(text: &str) -> Result<Self, ParseLinkError> {
        let text = text.to_ascii_lowercase().replace(' ', "");
        let text = text.replace("bit/s", "bit").replace("bps", "bit");
        let (rate, time) = match text.as_str() {
            "lan" => return Ok(Self::LAN),
            "wan" => return Ok(Self::WAN),
            other => other.split_once([',', ':', '/']).ok_or(ParseLinkError)?,
        };
        let rate = quantity(rate, [("kbit", 1e3), ("mbit", 1e6), ("gbit", 1e9)])?;
        let nanoseconds = quantity(time, [("us", 1e3), ("ms", 1e6), ("s", 1e9)])?;
        if !(1e3..=1e12).contains(&rate) || !(0.0..=1e10).contains(&nanoseconds) {
            return Err(ParseLinkError);
        }
        let round_trip = Duration::from_nanos(nanoseconds.round() as u64);
        Ok(Self { bits_per_second: rate.round() as u64, round_trip })
    }
}

fn quantity(text: &str, units: [(&str, f64); 3]) -> Result<f64, ParseLinkError> {
    let value = |(unit, scale)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * scale);
    units.into_iter().find_map(value).ok_or(ParseLinkError)
}

impl fmt::Display for LinkModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LAN => f.write_str("lan"),
            Self::WAN => f.write_str("wan"),
            Self { bits_per_second, round_trip } => {
                let milliseconds = round_trip.as_nanos() as f64 / 1e6;
                write!(f, "{}mbit,{milliseconds}ms", bits_per_second as f64 / 1e6)
            }
        }
    }
}

/// When the frames in flight on one link arrive, oldest first.
type Arrivals = Mutex<VecDeque<Instant>>;

/// One party's view of the emulated network.
pub(crate) struct Emulator {
    model: LinkModel,
    me: usize,
    /// When the last frame has left this party's uplink.
    busy_until: Instant,
    /// Indexed by sender and then receiver.
    links: Arc<Vec<Vec<Arrivals>>>,
}

impl Emulator {
    pub fn for_parties(parties: usize, model: LinkModel) -> impl Iterator<Item = Self> {
        let row = |_| (0..parties).map(|_| Arrivals::default()).collect();
        let links = Arc::new((0..parties).map(row).collect());
        let busy_until = Instant::now();
        (0..parties).map(move |me| Self { model, me, busy_until, links: Arc::clone(&links) })
    }

    /// Queues frames, given as receiver and length, on this party's uplink.
    pub fn depart(&mut self, frames: impl Iterator<Item = (usize, usize)>) {
        self.busy_until = self.busy_until.max(Instant::now());
        for (peer, bytes) in frames {
            self.busy_until += self.model.sending_time(bytes);
            lock(&self.links[self.me][peer]).push_back(self.busy_until + self.model.round_trip / 2);
        }
    }

    /// Takes the next frame of each of `senders`, and tells when the last of them arrives.
    pub fn last_arrival(&self, senders: impl Iterator<Item = usize>) -> Option<Instant> {
        senders.filter_map(|peer| lock(&self.links[peer][self.me]).pop_front()).max()
    }
}

/// Waits to within microseconds. tokio's timer can be 2 ms late, twenty times a LAN's delay, so
/// the last stretch is spent yielding to the other parties.
pub(crate) async fn wait_until(arrival: Instant) {
    const TIMER_ERROR: Duration = Duration::from_millis(2);
    let mut now = Instant::now();
    if arrival > now + TIMER_ERROR {
        sleep_until(arrival - TIMER_ERROR).await;
        now = Instant::now();
    }
    while now < arrival {
        yield_now().await;
        let later = Instant::now();
        if later == now {
            // A virtual clock moves only while every task sleeps.
            return sleep_until(arrival).await;
        }
        now = later;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn frames_queue_on_the_uplink_and_then_cross_the_link() {
        let start = Instant::now();
        let mut parties: Vec<_> = Emulator::for_parties(3, LinkModel::LAN).collect();
        // 1,250 bytes take a microsecond at 10 Gbit/s.
        parties[0].depart([(1, 12_500), (2, 25_000)].into_iter());
        parties[0].depart([(1, 1_250)].into_iter());
        parties[1].depart([(2, 1_250)].into_iter());
        let micros = |to: usize, from: &[usize]| {
            parties[to].last_arrival(from.iter().copied()).map(|at| (at - start).as_micros())
        };
        assert_eq!(micros(1, &[0]), Some(110));
        assert_eq!(micros(2, &[0, 1]), Some(130));
        assert_eq!(micros(1, &[0]), Some(131));
        assert_eq!(micros(1, &[0]), None);
    }

    #[test]
    fn links_parse_and_print() {
        assert_eq!("100 Mbit/s, 40 ms".parse(), Ok(LinkModel::WAN));
        assert_eq!("10gbps:200us".parse(), Ok(LinkModel::LAN));
        assert_eq!("1.5gbit,0.5ms".parse::<LinkModel>().unwrap().to_string(), "1500mbit,0.5ms");
        for bad in ["", "fast", "100,40", "0mbit,1ms", "1gbit,-1ms", "nanmbit,1ms", "1gbit,11s"] {
            assert_eq!(bad.parse::<LinkModel>(), Err(ParseLinkError), "{bad}");
        }
    }
}
