//! Meshes and links whose ends are all in this process.

use std::io::{self, ErrorKind};
use std::net::{self, Ipv4Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{num, thread};

use tokio::io::{BufReader, duplex};
use tokio::net::TcpStream;
use tokio::task::{JoinError, spawn_blocking};

use crate::emulation::Emulator;
use crate::stream::{Buffered, Stream};
use crate::{Endpoint, Link, LinkModel, Mesh, NetError, Peer, PublicKey, SecretKey};

/// How local parties are connected.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MeshOptions {
    /// The longest that a wait lasts with no byte moving. A peer is silent while it computes, and
    /// while it queues for a core, so the default is ten minutes. A peer that fails closes its
    /// connections, which is noticed at once.
    pub deadline: Duration,
    /// The network to emulate between the parties. Links to owners and clients are not slowed.
    pub link: Option<LinkModel>,
    /// Whether loopback connections use the TLS of a deployment, with throw-away keys.
    pub tls: bool,
}

impl Default for MeshOptions {
    fn default() -> Self {
        Self { deadline: Duration::from_secs(600), link: None, tls: false }
    }
}

/// The meshes of `parties` parties, joined by pipes in memory.
pub fn memory_mesh(parties: usize, options: &MeshOptions) -> Vec<Mesh> {
    let streams = pairs(parties).map(|_| pipe().map(Stream::Buffered));
    let mut meshes = assemble(parties, streams, options);
    meshes.iter_mut().for_each(|mesh| mesh.in_memory = true);
    meshes
}

/// For each party, the caller's end and the party's end of a link in memory.
pub fn memory_links(parties: usize, options: &MeshOptions) -> Vec<(Link, Link)> {
    (0..parties).map(|party| link_ends(party, pipe(), options)).collect()
}

/// The meshes of `parties` parties, joined by loopback TCP. Raises the soft limit on open files.
pub async fn loopback_mesh(parties: usize, options: &MeshOptions) -> Result<Vec<Mesh>, NetError> {
    let sockets = socket_pairs(pairs(parties).count(), options.deadline).await?;
    let streams: Vec<_> = if options.tls {
        let links = secure(parties, pairs(parties).zip(sockets), options.deadline).await?;
        links.into_iter().map(|ends| ends.map(Link::into_stream)).collect()
    } else {
        let plain = |socket| Stream::Tcp { socket, early: None };
        sockets.into_iter().map(|ends| ends.map(plain)).collect()
    };
    Ok(assemble(parties, streams.into_iter(), options))
}

/// For each party, the caller's end and the party's end of a loopback TCP link.
pub async fn loopback_links(
    parties: usize,
    options: &MeshOptions,
) -> Result<Vec<(Link, Link)>, NetError> {
    let sockets = socket_pairs(parties, options.deadline).await?.into_iter().enumerate();
    if options.tls {
        let calls = sockets.map(|(party, ends)| ([parties, party], ends));
        let links = secure(parties + 1, calls, options.deadline).await?;
        return Ok(links.into_iter().map(Into::into).collect());
    }
    let plain = |socket| Box::new(BufReader::new(socket)) as Box<dyn Buffered>;
    Ok(sockets.map(|(party, ends)| link_ends(party, ends.map(plain), options)).collect())
}

fn pairs(parties: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..parties).flat_map(|high| (0..high).map(move |low| [high, low]))
}

/// A pipe holds little, as a socket does, so that tests in memory meet the same back pressure.
fn pipe() -> [Box<dyn Buffered>; 2] {
    <[_; 2]>::from(duplex(64 << 10)).map(|end| Box::new(BufReader::with_capacity(4096, end)) as _)
}

fn link_ends(party: usize, ends: [Box<dyn Buffered>; 2], options: &MeshOptions) -> (Link, Link) {
    let [near, far] = ends;
    let deadline = options.deadline;
    (Link::new(near, Peer::Party(party), deadline), Link::new(far, Peer::Caller, deadline))
}

/// Deals out the ends of one connection for each of [`pairs`].
fn assemble(
    parties: usize,
    connections: impl Iterator<Item = [Stream; 2]>,
    options: &MeshOptions,
) -> Vec<Mesh> {
    let row = |_| (0..parties).map(|_| None).collect();
    let mut streams: Vec<Vec<_>> = (0..parties).map(row).collect();
    for ([high, low], [near, far]) in pairs(parties).zip(connections) {
        (streams[high][low], streams[low][high]) = (Some(near), Some(far));
    }
    let mut emulators = options.link.map(|model| Emulator::for_parties(parties, model));
    let mesh = |(me, streams)| {
        let mut mesh = Mesh::new(me, streams, options.deadline);
        mesh.emulator = emulators.as_mut().and_then(Iterator::next);
        mesh
    };
    streams.into_iter().enumerate().map(mesh).collect()
}

/// Runs the handshakes of `calls`, each from one of `ends` throw-away keys to another.
async fn secure(
    ends: usize,
    calls: impl Iterator<Item = ([usize; 2], [TcpStream; 2])>,
    deadline: Duration,
) -> Result<Vec<[Link; 2]>, NetError> {
    let secrets: io::Result<Vec<_>> = (0..ends).map(|_| SecretKey::generate()).collect();
    let secrets = secrets.map_err(NetError::Setup)?;
    let keys: Vec<PublicKey> = secrets.iter().map(SecretKey::public).collect();
    let endpoints: Arc<[_]> = secrets.iter().map(|key| Endpoint::new(key, keys.clone())).collect();
    let handshakes = calls.map(|([from, to], [near, far])| {
        let (endpoints, key) = (Arc::clone(&endpoints), keys[to]);
        tokio::spawn(async move {
            let (near, (_, far)) = tokio::try_join!(
                endpoints[from].connect(near, Peer::Party(to), key, deadline),
                endpoints[to].accept(far, deadline),
            )?;
            Ok([near, far])
        })
    });
    let mut links = Vec::new();
    for handshake in handshakes.collect::<Vec<_>>() {
        links.push(handshake.await.map_err(interrupted)??);
    }
    Ok(links)
}

fn interrupted(error: JoinError) -> NetError {
    NetError::Setup(error.into())
}

/// Makes `count` loopback connections, on a few threads.
async fn socket_pairs(count: usize, deadline: Duration) -> Result<Vec<[TcpStream; 2]>, NetError> {
    reserve_files(2 * count as u64)?;
    let threads = thread::available_parallelism().map_or(1, num::NonZero::get).min(4);
    let share = |thread| (count + thread) / threads;
    let batches = (0..threads).map(share).map(|count| {
        spawn_blocking(move || {
            let listener = net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
            listener.set_nonblocking(true)?;
            (0..count).map(|_| socket_pair(&listener, deadline)).collect::<io::Result<Vec<_>>>()
        })
    });
    let mut sockets = Vec::with_capacity(count);
    for batch in batches.collect::<Vec<_>>() {
        sockets.extend(batch.await.map_err(interrupted)?.map_err(NetError::Setup)?);
    }
    Ok(sockets)
}

/// Connects to `listener`. Any other process can too, but none from the address of our socket.
fn socket_pair(listener: &net::TcpListener, deadline: Duration) -> io::Result<[TcpStream; 2]> {
    let start = Instant::now();
    let near = net::TcpStream::connect_timeout(&listener.local_addr()?, deadline)?;
    let ours = near.local_addr()?;
    let adopt = |socket: net::TcpStream| {
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        TcpStream::from_std(socket)
    };
    loop {
        match listener.accept() {
            Ok((far, from)) if from == ours => return Ok([adopt(near)?, adopt(far)?]),
            Ok(_stranger) => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => thread::yield_now(),
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => return Err(error),
        }
        if start.elapsed() > deadline {
            return Err(ErrorKind::TimedOut.into());
        }
    }
}

/// Makes room for `sockets` more open files, by raising the soft limit to the hard one.
pub fn reserve_files(sockets: u64) -> Result<(), NetError> {
    const OTHER_FILES: u64 = 64;
    let needed = sockets + OTHER_FILES;
    let limit = rlimit::increase_nofile_limit(u64::MAX).map_err(NetError::Setup)?;
    if limit < needed {
        return Err(NetError::FileLimit { needed, limit });
    }
    // Linux stalls a threaded process for milliseconds each time its file table doubles. One high
    // descriptor grows the table in a single step; if that fails, it grows as usual.
    #[cfg(unix)]
    if let Ok(highest) = i32::try_from(needed - 1) {
        drop(rustix::io::fcntl_dupfd_cloexec(io::stderr(), highest));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stranger_at_the_listener_is_not_taken_for_a_party() {
        let listener = net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let _stranger = net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let [near, far] = socket_pair(&listener, Duration::from_secs(10)).unwrap();
        assert_eq!(far.peer_addr().unwrap(), near.local_addr().unwrap());
    }
}
