//! A session's lanes: which group each is connected for, and the connections that arrive for them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::Link;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::watch;

use super::control::Membership;
use super::lane::{self, LANES, LaneSetup, LinkInbox};
use super::task::Task;
use crate::lock;
use crate::server::state::server_state::ServerState;

type Channel = (UnboundedSender<(usize, Link)>, Option<LinkInbox>);

/// The incoming connections by the lane's serial number. One may arrive before its lane is ordered.
#[derive(Clone, Default)]
pub(crate) struct LinkInboxes(Arc<Mutex<HashMap<usize, Channel>>>);

impl LinkInboxes {
    fn with<T>(&self, serial: usize, action: impl FnOnce(&mut Channel) -> T) -> T {
        let mut channels = lock(&self.0);
        channels.retain(|_, (sender, _)| !sender.is_closed());
        action(channels.entry(serial).or_insert_with(|| {
            let (sender, inbox) = unbounded_channel();
            (sender, Some(inbox))
        }))
    }

    pub fn deliver(&self, serial: usize, peer: usize, link: Link) {
        self.with(serial, |(sender, _)| drop(sender.send((peer, link))));
    }
}

struct OpenLane {
    group: Vec<usize>,
    /// Only the group's parties have a thread. It ends once this is dropped and its tasks are done.
    tasks: Option<UnboundedSender<Task>>,
}

pub(crate) struct Lanes {
    server: Arc<ServerState>,
    session: Membership,
    links: LinkInboxes,
    open: [Option<OpenLane>; LANES],
    /// How many lanes the session has opened, which gives each a serial number.
    opened: usize,
    /// Dropping it tells the lanes that the session is over.
    alive: watch::Sender<()>,
}

impl Lanes {
    pub fn new(server: Arc<ServerState>, session: Membership, links: LinkInboxes) -> Self {
        Self {
            server,
            session,
            links,
            open: Default::default(),
            opened: 0,
            alive: watch::Sender::new(()),
        }
    }

    /// Best is a lane that is connected for `group`, and worst one that is connected for another.
    pub fn cost_of_using(&self, index: usize, group: &[usize]) -> u8 {
        self.open[index].as_ref().map_or(1, |lane| if lane.group == group { 0 } else { 2 })
    }

    /// Gives a task to a lane, which is connected anew unless it is already for `group`. A party
    /// outside the group has no task.
    pub fn assign(&mut self, index: usize, group: &[usize], task: Option<Task>) -> Result<()> {
        if self.cost_of_using(index, group) > 0 {
            self.opened += 1;
            let tasks = task.is_some().then(|| self.spawn(index, group)).transpose()?;
            self.open[index] = Some(OpenLane { group: group.to_vec(), tasks });
        }
        if let (Some(OpenLane { tasks: Some(tasks), .. }), Some(task)) = (&self.open[index], task) {
            // A lane that has failed is ending the session.
            drop(tasks.send(task));
        }
        Ok(())
    }

    pub fn close(&mut self, index: usize) {
        self.open[index] = None;
    }

    fn spawn(&self, index: usize, group: &[usize]) -> Result<UnboundedSender<Task>> {
        let (sender, tasks) = unbounded_channel();
        let links = self
            .links
            .with(self.opened, |(_, inbox)| inbox.take())
            .expect("a serial number is used once");
        let setup = LaneSetup {
            server: Arc::clone(&self.server),
            session: self.session.clone(),
            session_alive: self.alive.subscribe(),
            index,
            serial: self.opened,
            group: group.to_vec(),
        };
        let thread = std::thread::Builder::new().name(format!("lane-{index}"));
        thread
            .spawn(move || lane::run(&setup, links, tasks))
            .map_err(|cause| Error::from_cause(ErrorKind::Memory, cause))?;
        Ok(sender)
    }
}
