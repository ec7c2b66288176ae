//! One connection that carries control messages and words.

use std::io::{ErrorKind, IoSlice};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use socket2::SockRef;
use tokio::io::{
    AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, ReadHalf, WriteHalf, split,
};
use tokio::net::TcpStream;

use crate::error::within;
use crate::frame::{HEADER_BYTES, Header, Kind};
use crate::stream::{Buffered, Stream};
use crate::{NetError, Peer, codec};

/// One connection, usually between a party and an owner or client.
///
/// Its deadline is the longest that a call waits with no byte moving. After an error, or a call
/// dropped half way, that direction of the link is unusable.
pub struct Link {
    sender: LinkSender,
    receiver: LinkReceiver,
}

/// The sending half of a [`Link`].
pub struct LinkSender(Half<WriteHalf<Box<dyn Buffered>>>);

/// The receiving half of a [`Link`].
pub struct LinkReceiver(Half<ReadHalf<Box<dyn Buffered>>>);

struct Half<T> {
    stream: T,
    peer: Peer,
    deadline: Duration,
    frames: u64,
}

impl Link {
    pub(crate) fn new(stream: Box<dyn Buffered>, peer: Peer, deadline: Duration) -> Self {
        let (reader, writer) = split(stream);
        Self {
            sender: LinkSender(Half { stream: writer, peer, deadline, frames: 0 }),
            receiver: LinkReceiver(Half { stream: reader, peer, deadline, frames: 0 }),
        }
    }

    pub(crate) fn into_stream(self) -> Stream {
        Stream::Buffered(self.receiver.0.stream.unsplit(self.sender.0.stream))
    }

    /// A link over any stream of bytes.
    pub fn over<S>(stream: S, peer: Peer, deadline: Duration) -> Self
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + Sync + 'static,
    {
        Self::new(Box::new(BufReader::new(stream)), peer, deadline)
    }

    /// Has the calling thread's runtime watch a TLS link, instead of the one that made it. Every
    /// message would otherwise wake two threads.
    pub fn move_to_this_runtime(self) -> Result<Self, NetError> {
        let (LinkSender(sender), LinkReceiver(receiver)) = (self.sender, self.receiver);
        let mut stream = receiver.stream.unsplit(sender.stream);
        if let Some(socket) = stream.socket() {
            let twin = SockRef::from(&*socket).try_clone();
            *socket =
                twin.and_then(|twin| TcpStream::from_std(twin.into())).map_err(NetError::Setup)?;
        }
        let mut link = Self::new(stream, sender.peer, sender.deadline);
        (link.sender.0.frames, link.receiver.0.frames) = (sender.frames, receiver.frames);
        Ok(link)
    }

    pub(crate) fn peer(&self) -> Peer {
        self.sender.0.peer
    }

    /// Sets whom errors name.
    pub fn set_peer(&mut self, peer: Peer) {
        (self.sender.0.peer, self.receiver.0.peer) = (peer, peer);
    }

    /// Sets the longest that a call waits with no byte moving.
    pub fn set_deadline(&mut self, deadline: Duration) {
        (self.sender.0.deadline, self.receiver.0.deadline) = (deadline, deadline);
    }

    /// The two directions, to be used at the same time.
    pub fn halves(&mut self) -> (&mut LinkSender, &mut LinkReceiver) {
        (&mut self.sender, &mut self.receiver)
    }

    /// Sends a control message.
    pub async fn send<T: Serialize + ?Sized>(&mut self, message: &T) -> Result<(), NetError> {
        self.sender.send(message).await
    }

    /// Receives a control message, unless its encoding is longer than `limit` bytes.
    pub async fn receive<T: DeserializeOwned>(&mut self, limit: usize) -> Result<T, NetError> {
        self.receiver.receive(limit).await
    }

    /// Sends `words` as they are.
    pub async fn send_words(&mut self, words: &[u64]) -> Result<(), NetError> {
        self.sender.write_frame(Kind::Words, bytemuck::cast_slice(words)).await
    }

    /// Receives what one [`send_words`](Self::send_words) sent, which must be `count` words.
    pub async fn receive_words(&mut self, count: usize) -> Result<Vec<u64>, NetError> {
        self.receiver.read_header(Kind::Words, |_| count.saturating_mul(8)).await?;
        let mut words = vec![0; count];
        self.receiver.fill(bytemuck::cast_slice_mut(&mut words)).await?;
        Ok(words)
    }
}

impl LinkSender {
    /// As [`Link::send`].
    pub async fn send<T: Serialize + ?Sized>(&mut self, message: &T) -> Result<(), NetError> {
        let body = codec::encode(message).map_err(|_| NetError::Malformed { peer: self.0.peer })?;
        self.write_frame(Kind::Control, &body).await
    }

    async fn write_frame(&mut self, kind: Kind, body: &[u8]) -> Result<(), NetError> {
        let Half { stream, peer, deadline, frames } = &mut self.0;
        let header = Header::new(kind, *frames, body.len());
        *frames += 1;
        let mut parts = &mut [IoSlice::new(&header.0), IoSlice::new(body)][..];
        while !parts.is_empty() {
            match within(*deadline, *peer, stream.write_vectored(parts)).await? {
                0 => return Err(NetError::from_io(*peer, ErrorKind::WriteZero.into())),
                written => IoSlice::advance_slices(&mut parts, written),
            }
        }
        within(*deadline, *peer, stream.flush()).await
    }
}

impl LinkReceiver {
    /// As [`Link::receive`].
    pub async fn receive<T: DeserializeOwned>(&mut self, limit: usize) -> Result<T, NetError> {
        let (peer, limit) = (self.0.peer, limit.min(codec::MAX_BYTES));
        let length = self.read_header(Kind::Control, |claimed| claimed).await?;
        if length > limit {
            return Err(NetError::Oversized { peer, length, limit });
        }
        let mut body = vec![0; length];
        self.fill(&mut body).await?;
        codec::decode(&body).map_err(|_| NetError::Malformed { peer })
    }

    /// Reads the next header, whose length must be the one that `due` gives for it.
    async fn read_header(
        &mut self,
        kind: Kind,
        due: impl FnOnce(usize) -> usize,
    ) -> Result<usize, NetError> {
        let mut header = Header([0; HEADER_BYTES]);
        self.fill(&mut header.0).await?;
        header.check(Header::new(kind, self.0.frames, due(header.length())), self.0.peer)?;
        self.0.frames += 1;
        Ok(header.length())
    }

    async fn fill(&mut self, mut buffer: &mut [u8]) -> Result<(), NetError> {
        let Half { stream, peer, deadline, .. } = &mut self.0;
        while !buffer.is_empty() {
            match within(*deadline, *peer, stream.read(buffer)).await? {
                0 => return Err(NetError::Closed { peer: *peer }),
                count => buffer = &mut buffer[count..],
            }
        }
        Ok(())
    }
}
