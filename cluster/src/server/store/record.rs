//! The format of a store file: one party's part of one model. `docs/deployment.md` lays it out.
//!
//! The fuzzer compiles this file alone, so it uses nothing else of the crate.

use std::io::{self, Read, Write};

use ring::digest::{Context, SHA256, SHA256_OUTPUT_LEN};

const MAGIC: [u8; 8] = *b"PACKSHRE";
/// The magic, the format, the holder, three lengths and the version.
const HEADER_BYTES: u64 = 8 + 7 * 8 + 16;
/// The owner's key, the rate and the number of clients.
const OWNERSHIP_BYTES: u64 = 32 + 3 * 8;

/// Whose shares these are. They are of no use to another party, or in a cluster of another size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ShareHolder {
    /// Counted from 1.
    pub party: u64,
    pub parties: u64,
    pub threshold: u64,
}

/// What format 2 adds: whose model it is, and who may query it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Ownership {
    pub owner: [u8; 32],
    /// Samples and seconds, or zeros for no limit.
    pub rate: [u64; 2],
    /// Empty if every client may query.
    pub clients: Vec<[u8; 32]>,
}

pub(crate) struct Record {
    pub holder: ShareHolder,
    pub name: String,
    pub version: [u8; 16],
    /// Without it, the file has format 1.
    pub ownership: Option<Ownership>,
    pub plan: Vec<u8>,
    pub words: Vec<u64>,
}

impl Record {
    pub fn write(&self, mut file: impl Write) -> io::Result<()> {
        let (ShareHolder { party, parties, threshold }, name) = (self.holder, self.name.as_bytes());
        let lengths = [name.len(), self.plan.len(), self.words.len()].map(|length| length as u64);
        let format = if self.ownership.is_some() { 2 } else { 1 };
        let numbers = [&[format, party, parties, threshold][..], &lengths].concat();
        let mut header = [&MAGIC, bytemuck::cast_slice(&numbers), &self.version[..]].concat();
        if let Some(Ownership { owner, rate: [samples, seconds], clients }) = &self.ownership {
            let numbers = [*samples, *seconds, clients.len() as u64];
            header.extend([owner, bytemuck::cast_slice(&numbers), clients.as_flattened()].concat());
        }
        let mut checksum = Context::new(&SHA256);
        for part in [&header, name, &self.plan, bytemuck::cast_slice(&self.words)] {
            checksum.update(part);
            file.write_all(part)?;
        }
        file.write_all(checksum.finish().as_ref())
    }

    /// Reads a file of `size` bytes, and allocates no more than that.
    pub fn read(mut file: impl Read, size: u64) -> io::Result<Self> {
        let invalid = |why: &str| io::Error::new(io::ErrorKind::InvalidData, why);
        let overhead = HEADER_BYTES + SHA256_OUTPUT_LEN as u64;
        let body =
            size.checked_sub(overhead).ok_or_else(|| invalid("it is damaged (too short)"))?;
        let mut checksum = Context::new(&SHA256);
        let mut fill = |part: &mut [u8]| file.read_exact(part).map(|()| checksum.update(part));
        let (mut magic, mut numbers, mut version) = ([0; 8], [0u64; 7], [0; 16]);
        fill(&mut magic)?;
        fill(bytemuck::cast_slice_mut(&mut numbers))?;
        fill(&mut version)?;
        let [format, party, parties, threshold, name, plan, words] = numbers;
        if magic != MAGIC {
            return Err(invalid("it is damaged (no header)"));
        }
        if !(1..=2).contains(&format) {
            return Err(invalid(&format!(
                "it has format {format}, and this release reads 1 and 2"
            )));
        }
        let mut claimed = words.saturating_mul(8).saturating_add(name).saturating_add(plan);
        let (mut owner, mut limits) = ([0; 32], [0u64; 3]);
        if format == 2 {
            fill(&mut owner)?;
            fill(bytemuck::cast_slice_mut(&mut limits))?;
            claimed = claimed
                .saturating_add(OWNERSHIP_BYTES)
                .saturating_add(limits[2].saturating_mul(32));
        }
        if claimed != body {
            return Err(invalid("it is damaged (wrong length)"));
        }
        let [samples, seconds, clients] = limits;
        let mut clients: Vec<[u8; 32]> = zeros(clients)?;
        fill(clients.as_flattened_mut())?;
        let ownership =
            (format == 2).then_some(Ownership { owner, rate: [samples, seconds], clients });
        let (mut name, mut plan) = (zeros(name)?, zeros(plan)?);
        let mut words: Vec<u64> = zeros(words)?;
        fill(&mut name)?;
        fill(&mut plan)?;
        fill(bytemuck::cast_slice_mut(&mut words))?;
        let mut stored = [0; SHA256_OUTPUT_LEN];
        file.read_exact(&mut stored)?;
        if checksum.finish().as_ref() != stored {
            return Err(invalid("it is damaged (wrong checksum)"));
        }
        let name = String::from_utf8(name).map_err(|_| invalid("it is damaged (no valid name)"))?;
        let holder = ShareHolder { party, parties, threshold };
        Ok(Self { holder, name, version, ownership, plan, words })
    }
}

/// A file that is too large for this machine costs its own model, and not the server.
fn zeros<T: Clone + Default>(count: u64) -> io::Result<Vec<T>> {
    let (count, mut zeros) = (usize::try_from(count).unwrap_or(usize::MAX), Vec::new());
    zeros.try_reserve_exact(count)?;
    zeros.resize(count, T::default());
    Ok(zeros)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_changed_or_missing_byte_is_noticed() {
        let holder = ShareHolder { party: 2, parties: 3, threshold: 1 };
        let name = "m".to_owned();
        let ownership = Some(Ownership { owner: [3; 32], rate: [4, 5], clients: vec![[6; 32]] });
        let record =
            Record { holder, name, version: [7; 16], ownership, plan: vec![1], words: vec![8, 9] };
        let mut bytes = Vec::new();
        record.write(&mut bytes).unwrap();
        let read = |bytes: &[u8]| Record::read(bytes, bytes.len() as u64);
        let back = read(&bytes).unwrap();
        assert_eq!((back.holder, back.name, back.version), (holder, record.name, record.version));
        assert_eq!(
            (back.ownership, back.plan, back.words),
            (record.ownership, record.plan, record.words)
        );
        for position in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[position] ^= 0x80;
            assert!(read(&changed).is_err() && read(&bytes[..position]).is_err(), "{position}");
        }
    }
}
