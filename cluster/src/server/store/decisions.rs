//! A party's durable record of which publications and removals have been decided. `commit` explains
//! its use, and `docs/deployment.md` its file.

use std::collections::BTreeMap;

use packshare_net::{PublicKey, codec};
use ring::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use serde::{Deserialize, Serialize};

use crate::name::Name;
use crate::wire::Publication;

/// `PACKDCSN`, and the format. The rest is the encoding of a [`DecisionRecord`], so a change to any
/// type in that needs a new format.
const HEADER: &[u8] = b"PACKDCSN\x01\0\0\0\0\0\0\0";

/// For each name, the last change that some party may not have carried out yet.
pub(crate) type Decisions = BTreeMap<Name, Decision>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Decision {
    Published(Publication),
    Removed { by: PublicKey },
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct DecisionRecord {
    /// The highest round that this party has taken part in.
    pub promised: u64,
    /// The round in which it accepted `decisions`.
    pub accepted: u64,
    pub decisions: Decisions,
}

impl DecisionRecord {
    pub fn encode(&self) -> Vec<u8> {
        let bytes = [HEADER, &codec::encode(self).expect("there are few decisions")].concat();
        [&bytes, digest(&SHA256, &bytes).as_ref()].concat()
    }

    pub fn decode(file: &[u8]) -> Option<Self> {
        let (bytes, checksum) = file.split_last_chunk::<SHA256_OUTPUT_LEN>()?;
        let body =
            bytes.strip_prefix(HEADER).filter(|_| digest(&SHA256, bytes).as_ref() == checksum)?;
        codec::decode(body).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Id;

    #[test]
    fn the_file_keeps_its_format_and_any_damage_is_noticed() {
        let ([a, b], key) = (["a", "b"].map(|name| Name::new(name).unwrap()), PublicKey([7; 32]));
        let publication =
            Publication { name: a.clone(), version: Id([5; 16]), plan: [6; 32], owner: Some(key) };
        let decisions = [(a, Decision::Published(publication)), (b, Decision::Removed { by: key })];
        let record = DecisionRecord { promised: 4, accepted: 3, decisions: decisions.into() };
        let file = record.encode();
        let body = [
            &b"\x04\x03\x02\x01a\x00\x01a"[..],
            &[5; 16],
            &[6; 32],
            &[1],
            &[7; 32],
            b"\x01b\x01",
            &[7; 32],
        ];
        assert_eq!(file[16..file.len() - 32], body.concat());
        assert_eq!(DecisionRecord::decode(&file), Some(record));
        for position in 0..file.len() {
            let mut changed = file.clone();
            changed[position] ^= 1;
            assert_eq!(
                DecisionRecord::decode(&changed).or(DecisionRecord::decode(&file[..position])),
                None
            );
        }
    }
}
