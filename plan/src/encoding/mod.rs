//! A plan as bytes, for the parties' stores and for clients.
//!
//! Formats 2 and 3 are the four bytes `PLAN`, the format's number as four little-endian bytes, the length
//! of the rest as eight, and the Protocol Buffers message in `schema.rs`. The length is there since
//! a message that is cut between two fields is still a message. Format 1 has no header, and is only read.

mod convert;
mod format1;
mod schema;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

use packshare_kernels::index_map::WordsError;
use prost::Message;
use prost::encoding::{DecodeContext, decode_key, skip_field};

use crate::{IndexMap, MAX_STEPS, Plan};

const MAGIC: &[u8; 4] = b"PLAN";

/// The format that [`Plan::encode`] writes.
pub const FORMAT: u32 = 3;

/// The most entries in all of a plan's lists together: steps, layers, matrices and so on.
const MAX_ENTRIES: usize = 4 * MAX_STEPS;

/// The most tables and loops in all of a plan's index maps together.
const MAX_MAP_PARTS: usize = 4 * MAX_STEPS;

/// Why bytes are not a plan that this release can read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes are damaged, or no plan at all.
    #[error("the plan is malformed")]
    Malformed,
    /// A later release wrote it.
    #[error("the plan has format {0}, and this release reads formats 1 to {FORMAT}; upgrade")]
    LaterFormat(u32),
    /// It has a field or an operation that a later release added.
    #[error("the plan uses something that this release does not know; upgrade")]
    Unknown,
    /// Its index maps would take too much memory.
    #[error("the plan's index maps pass the limit of 2^22 parts")]
    TooLarge,
}

impl Plan {
    /// The plan in the current format.
    pub fn encode(&self) -> Vec<u8> {
        let body = schema::Plan::from(self).encode_to_vec();
        [header(body.len()), body].concat()
    }

    /// A bound on the memory that [`decode`](Self::decode) takes for `bytes`, its result included.
    pub fn decoding_bytes(bytes: &[u8]) -> u64 {
        // An entry is held as a message and as its namesake, in lists that grow by doubling. Within
        // entries the worst is a loop of an index map, and in format 1 any few bytes may be an entry.
        const FOR_AN_ENTRY: u64 = 1024;
        const FOR_A_BYTE: u64 = 64;
        const FOR_A_BYTE_OF_FORMAT_1: u64 = 192;
        let len = bytes.len() as u64;
        if !bytes.starts_with(MAGIC) {
            return FOR_A_BYTE_OF_FORMAT_1 * len;
        }
        // Nothing is decoded unless the entries can be counted.
        let entries = bytes.get(header(0).len()..).and_then(count_entries);
        entries.map_or(0, |entries| FOR_AN_ENTRY * entries as u64 + FOR_A_BYTE * len)
    }

    /// Reads a plan of any released format. It must still pass [`validate`](Self::validate).
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let Some(rest) = bytes.strip_prefix(MAGIC) else {
            return format1::read(bytes).ok_or(DecodeError::Malformed);
        };
        let (format, rest) = rest.split_first_chunk().ok_or(DecodeError::Malformed)?;
        let format = u32::from_le_bytes(*format);
        match format {
            2..=FORMAT => {}
            later if later > FORMAT => return Err(DecodeError::LaterFormat(later)),
            _ => return Err(DecodeError::Malformed),
        }
        let (len, body) = rest.split_first_chunk().ok_or(DecodeError::Malformed)?;
        if u64::from_le_bytes(*len) != body.len() as u64 {
            return Err(DecodeError::Malformed);
        }
        count_entries(body).ok_or(DecodeError::Malformed)?;
        let stored = schema::Plan::decode(body).map_err(|_| DecodeError::Malformed)?;
        // prost skips fields that it does not know, and running without one could change results.
        if stored.encoded_len() != body.len() {
            return Err(DecodeError::Unknown);
        }
        let parts_left = RefCell::new(MAX_MAP_PARTS);
        Self::from_stored(stored, &|numbers| {
            if format == 2 {
                return Ok(numbers.into());
            }
            IndexMap::from_words(&numbers, &mut parts_left.borrow_mut()).map_err(|why| match why {
                WordsError::Malformed => DecodeError::Malformed,
                WordsError::TooManyParts => DecodeError::TooLarge,
            })
        })
    }
}

fn header(body_len: usize) -> Vec<u8> {
    [&MAGIC[..], &FORMAT.to_le_bytes(), &(body_len as u64).to_le_bytes()].concat()
}

/// An empty message takes two bytes to send and a hundred times as many to hold, so the entries
/// are counted before any is decoded. Only the outermost message has lists of messages.
fn count_entries(mut body: &[u8]) -> Option<usize> {
    for count in 0..MAX_ENTRIES {
        if body.is_empty() {
            return Some(count);
        }
        let (tag, wire_type) = decode_key(&mut body).ok()?;
        skip_field(wire_type, tag, &mut body, DecodeContext::default()).ok()?;
    }
    None
}
