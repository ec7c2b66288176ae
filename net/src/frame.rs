//! Frames: an 8-byte header and a body, and positions in a frame that lies in many slices.

use std::{fmt, iter};

use crate::{NetError, Peer};

pub(crate) const HEADER_BYTES: usize = 8;

/// The longest copy that glibc makes with vector instructions. Its `rep movsb` for longer ones is
/// much slower on AMD CPUs unless both ends are aligned alike, which TLS headers prevent.
pub(crate) const QUICK_COPY: usize = 2048;

fn copy(target: &mut [u8], source: &[u8]) {
    for (target, source) in target.chunks_mut(QUICK_COPY).zip(source.chunks(QUICK_COPY)) {
        target.copy_from_slice(source);
    }
}

/// What a frame carries.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Control = 1,
    Words,
    AllToAll,
    ToKings,
    FromKings,
}

/// A little-endian word: the kind in 8 bits, a wrapping sequence number in 16, the length in 40.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Header(pub [u8; HEADER_BYTES]);

impl Header {
    pub fn new(kind: Kind, sequence: u64, length: usize) -> Self {
        Self((kind as u64 | (sequence & 0xffff) << 8 | (length as u64) << 24).to_le_bytes())
    }

    pub fn length(self) -> usize {
        usize::try_from(u64::from_le_bytes(self.0) >> 24).unwrap_or(usize::MAX)
    }

    pub fn check(self, expected: Self, peer: Peer) -> Result<(), NetError> {
        if self == expected {
            return Ok(());
        }
        Err(NetError::OutOfStep { peer, expected: expected.to_string(), actual: self.to_string() })
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["control", "word", "all-to-all", "to-kings", "from-kings"];
        // What is not a header may be a share, and must stay out of messages.
        let Some(name) = names.get(usize::from(self.0[0]).wrapping_sub(1)) else {
            return f.write_str("an unknown frame");
        };
        let sequence = u16::from_le_bytes([self.0[1], self.0[2]]);
        write!(f, "{name} frame {sequence} of {} bytes", self.length())
    }
}

/// How much of a frame has been moved.
pub(crate) struct Cursor {
    header: usize,
    slice: usize,
    offset: usize,
    /// The bytes still to move, the header's included.
    pub left: usize,
    /// Whether copying through one buffer is cheaper than handing the slices to the kernel.
    pub coalesce: bool,
}

impl Cursor {
    fn new(body: &[impl AsRef<[u8]>]) -> Self {
        const SMALL_FRAME: usize = 4096;
        const SMALL_SLICE: usize = 512;
        let length = body_length(body);
        let coalesce = length <= SMALL_FRAME.max(SMALL_SLICE * body.len());
        let left = if length == 0 { 0 } else { HEADER_BYTES + length };
        Self { header: 0, slice: 0, offset: 0, left, coalesce }
    }

    fn advance(&mut self, body: &[impl AsRef<[u8]>], bytes: usize) {
        self.left -= bytes;
        if self.left == 0 {
            (self.header, self.slice, self.offset) = (HEADER_BYTES, body.len(), 0);
            return;
        }
        let in_header = bytes.min(HEADER_BYTES - self.header);
        self.header += in_header;
        self.offset += bytes - in_header;
        while self.offset >= body[self.slice].as_ref().len() {
            self.offset -= body[self.slice].as_ref().len();
            self.slice += 1;
        }
    }
}

fn body_length(body: &[impl AsRef<[u8]>]) -> usize {
    body.iter().map(|slice| slice.as_ref().len()).sum()
}

/// A frame being sent from the caller's slices.
pub(crate) struct Outgoing<'a> {
    header: Header,
    body: &'a [&'a [u8]],
    pub cursor: Cursor,
    /// Whether the stream may still hold a part of it.
    pub unflushed: bool,
}

impl<'a> Outgoing<'a> {
    pub fn new(kind: Kind, sequence: u64, body: &'a [&'a [u8]]) -> Self {
        let cursor = Cursor::new(body);
        let header = Header::new(kind, sequence, cursor.left.saturating_sub(HEADER_BYTES));
        Self { header, body, unflushed: cursor.left > 0, cursor }
    }

    /// The parts not yet sent.
    pub fn rest(&self) -> impl Iterator<Item = &[u8]> {
        let mut slices = self.body[self.cursor.slice..].iter().copied();
        let first = slices.next().map(|slice| &slice[self.cursor.offset..]);
        let header = &self.header.0[self.cursor.header..];
        iter::once(header).chain(first).chain(slices).filter(|part| !part.is_empty())
    }

    /// Copies as much of the rest as fits into `buffer`, and returns how much that was.
    pub fn gather(&self, buffer: &mut [u8]) -> usize {
        let mut filled = 0;
        for part in self.rest() {
            let count = part.len().min(buffer.len() - filled);
            copy(&mut buffer[filled..filled + count], &part[..count]);
            filled += count;
            if filled == buffer.len() {
                break;
            }
        }
        filled
    }

    pub fn advance(&mut self, bytes: usize) {
        self.cursor.advance(self.body, bytes);
    }
}

/// A frame being received into the caller's slices.
pub(crate) struct Incoming<'a, 'b> {
    expected: Header,
    header: Header,
    body: &'a mut [&'b mut [u8]],
    pub cursor: Cursor,
}

impl<'a, 'b> Incoming<'a, 'b> {
    pub fn new(kind: Kind, sequence: u64, body: &'a mut [&'b mut [u8]]) -> Self {
        let cursor = Cursor::new(body);
        let expected = Header::new(kind, sequence, cursor.left.saturating_sub(HEADER_BYTES));
        Self { expected, header: expected, body, cursor }
    }

    pub fn is_expected(&self) -> bool {
        !self.body.iter().all(|slice| slice.is_empty())
    }

    /// The parts not yet filled.
    pub fn rest(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let mut slices = self.body[self.cursor.slice..].iter_mut().map(|slice| &mut **slice);
        let first = slices.next().map(|slice| &mut slice[self.cursor.offset..]);
        let header = &mut self.header.0[self.cursor.header..];
        iter::once(header).chain(first).chain(slices).filter(|part| !part.is_empty())
    }

    /// Takes the start of `bytes` that belongs to this frame, and returns its length.
    pub fn scatter(&mut self, bytes: &[u8]) -> usize {
        let mut taken = 0;
        for part in self.rest() {
            let count = part.len().min(bytes.len() - taken);
            copy(&mut part[..count], &bytes[taken..taken + count]);
            taken += count;
            if taken == bytes.len() {
                break;
            }
        }
        self.advance(taken);
        taken
    }

    pub fn advance(&mut self, bytes: usize) {
        self.cursor.advance(self.body, bytes);
    }

    /// Checks the header, once it has arrived.
    pub fn check(&self, peer: Peer) -> Result<(), NetError> {
        if self.cursor.header < HEADER_BYTES {
            return Ok(());
        }
        self.header.check(self.expected, peer)
    }
}
