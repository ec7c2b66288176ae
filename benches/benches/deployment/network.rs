//! Relays on loopback between the members of a trial cluster, which can be cut and slowed.

use std::collections::HashSet;
use std::fs;
use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::trial::Trial;

/// Stands for all owners and clients. Servers are numbered from 1.
pub const CALLERS: usize = 0;

pub struct Network {
    links: Arc<Links>,
    _relays: JoinSet<()>,
}

struct Links {
    /// Pairs, the lower number first, whose bytes are held back as on a cable that is unplugged.
    cut: watch::Sender<HashSet<[usize; 2]>>,
    /// What each server can send, to all others together.
    bits_a_second: Option<f64>,
    /// When each server's last bytes will have left.
    busy_until: Vec<Mutex<Instant>>,
}

fn pair(a: usize, b: usize) -> [usize; 2] {
    [a.min(b), a.max(b)]
}

impl Network {
    /// Gives each server, and the callers, a cluster file in which all others are behind a relay.
    pub async fn new(trial: &Trial, bits_a_second: Option<f64>) -> Self {
        let (servers, text) =
            (trial.servers.len(), fs::read_to_string(trial.path("cluster.toml")).unwrap());
        let busy_until = (0..=servers).map(|_| Instant::now().into()).collect();
        let links = Arc::new(Links { cut: watch::Sender::default(), bits_a_second, busy_until });
        let mut relays = JoinSet::new();
        for from in 0..=servers {
            let mut text = text.clone();
            for to in (1..=servers).filter(|&to| to != from) {
                let port = trial.layout.base_port + to as u16 - 1;
                let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
                text = text.replace(
                    &format!("\"127.0.0.1:{port}\""),
                    &format!("\"{}\"", listener.local_addr().unwrap()),
                );
                relays.spawn(Arc::clone(&links).relay(listener, port, from, to));
            }
            let number = if from == CALLERS { String::new() } else { from.to_string() };
            fs::write(trial.path(&format!("cluster{number}.toml")), text).unwrap();
        }
        Self { links, _relays: relays }
    }

    pub fn set_cut(&self, server: usize, others: &[usize], is_cut: bool) {
        self.links.cut.send_modify(|cut| {
            for &other in others {
                if is_cut {
                    cut.insert(pair(server, other))
                } else {
                    cut.remove(&pair(server, other))
                };
            }
        });
    }
}

impl Links {
    async fn relay(self: Arc<Self>, listener: TcpListener, port: u16, from: usize, to: usize) {
        let mut connections = JoinSet::new();
        loop {
            let (near, links) = (listener.accept().await.unwrap().0, Arc::clone(&self));
            while connections.try_join_next().is_some() {}
            connections.spawn(async move {
                let far = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.ok()?;
                near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
                let ((near_in, near_out), (far_in, far_out)) =
                    (near.into_split(), far.into_split());
                Some(tokio::join!(
                    links.copy(near_in, far_out, from, to),
                    links.copy(far_in, near_out, to, from)
                ))
            });
        }
    }

    async fn copy(
        &self,
        mut source: OwnedReadHalf,
        mut target: OwnedWriteHalf,
        from: usize,
        to: usize,
    ) {
        let (mut buffer, mut cut) = (vec![0; 16 << 10], self.cut.subscribe());
        loop {
            let length = source.read(&mut buffer).await.unwrap_or(0);
            drop(cut.wait_for(|cut| !cut.contains(&pair(from, to))).await);
            if let Some(rate) = self.bits_a_second.filter(|_| from != CALLERS) {
                let sent = {
                    let mut busy_until = self.busy_until[from].lock().unwrap();
                    *busy_until = Instant::now().max(*busy_until)
                        + Duration::from_secs_f64(8.0 * length as f64 / rate);
                    *busy_until
                };
                sleep_until(sent).await;
            }
            if length == 0 || target.write_all(&buffer[..length]).await.is_err() {
                return;
            }
        }
    }
}
