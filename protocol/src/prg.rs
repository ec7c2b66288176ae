//! AES-128 in counter mode, as a stream of words or of elements mod p.

use aes::Aes128Enc;
use aes::cipher::consts::U16;
use aes::cipher::{
    Array, BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, KeyInit,
};
use packshare_kernels::field::{BITS, P};

use crate::Error;
use crate::field::FieldKind;

pub(crate) type Key = [u8; 16];

/// The words that AES makes in one full-width pass.
const BATCH: usize = 128;

/// A fresh key from the operating system.
pub(crate) fn fresh_key() -> Result<Key, Error> {
    let mut key = Key::default();
    getrandom::fill(&mut key).map_err(Error::Entropy)?;
    Ok(key)
}

/// Two holders of a key see the same words, however each cuts the stream into calls.
pub(crate) struct Prg {
    cipher: Aes128Enc,
    /// The other half of each block that is encrypted.
    nonce: u64,
    counter: u64,
    /// Words made but not yet handed out, at the end of a batch.
    unused: [u64; BATCH],
    used: usize,
}

impl Prg {
    pub(crate) fn new(key: Key) -> Self {
        Self::numbered(key, 0)
    }

    /// One of many independent streams of `key`.
    pub(crate) fn numbered(key: Key, nonce: u64) -> Self {
        Self {
            cipher: Aes128Enc::new(&key.into()),
            nonce,
            counter: 0,
            unused: [0; BATCH],
            used: BATCH,
        }
    }

    /// Fills `output` with shares in `field`. Binary ones are uniform words, and elements mod p are
    /// within 2^−61 of uniform.
    pub(crate) fn fill(&mut self, field: FieldKind, output: &mut [u64]) {
        let (head, rest) = output.split_at_mut(output.len().min(BATCH - self.used));
        self.take_unused(field, head);
        let (batches, tail) = rest.as_chunks_mut();
        if !batches.is_empty() {
            self.cipher.encrypt_with_backend(Generate {
                nonce: self.nonce,
                counter: &mut self.counter,
                field,
                batches,
            });
        }
        if !tail.is_empty() {
            // The next call may be for the other field, so unused words keep all their bits.
            let (counter, batches) = (&mut self.counter, std::slice::from_mut(&mut self.unused));
            self.cipher.encrypt_with_backend(Generate {
                nonce: self.nonce,
                counter,
                field: FieldKind::Binary,
                batches,
            });
            self.used = 0;
            self.take_unused(field, tail);
        }
    }

    fn take_unused(&mut self, field: FieldKind, output: &mut [u64]) {
        output.copy_from_slice(&self.unused[self.used..][..output.len()]);
        self.used += output.len();
        if field == FieldKind::Prime {
            output.iter_mut().for_each(|word| *word = element(*word));
        }
    }
}

#[inline(always)]
fn element(word: u64) -> u64 {
    let bits = word & P;
    // Sends p to 0 without a comparison, which the baseline vector units lack.
    (bits + ((bits + 1) >> BITS)) & P
}

/// Runs inside the cipher, where the compiler may use the vector instructions that AES runs on.
struct Generate<'a> {
    nonce: u64,
    counter: &'a mut u64,
    field: FieldKind,
    batches: &'a mut [[u64; BATCH]],
}

impl BlockSizeUser for Generate<'_> {
    type BlockSize = U16;
}

impl BlockCipherEncClosure for Generate<'_> {
    #[inline(always)]
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, aes: &B) {
        for batch in self.batches {
            for (block, index) in batch.as_chunks_mut::<2>().0.iter_mut().zip(0..) {
                *block = [(*self.counter + index).to_le(), self.nonce.to_le()];
            }
            *self.counter += BATCH as u64 / 2;
            let (blocks, _) = Array::slice_as_chunks_mut(bytemuck::cast_slice_mut(batch));
            let (groups, rest) = Array::slice_as_chunks_mut(blocks);
            for group in groups {
                aes.encrypt_par_blocks(group.into());
            }
            for block in rest {
                aes.encrypt_block(block.into());
            }
            batch.iter_mut().for_each(|word| *word = u64::from_le(*word));
            if self.field == FieldKind::Prime {
                batch.iter_mut().for_each(|word| *word = element(*word));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn starts_with_the_known_answer_of_aes() {
        let mut words = [0; 2];
        Prg::new([0; 16]).fill(FieldKind::Prime, &mut words);
        let block = 0x66e94bd4ef8a2c3b884cfa59ca342b2e_u128.swap_bytes();
        assert_eq!(words, [block as u64 & P, (block >> 64) as u64 & P]);
    }

    #[test]
    fn the_stream_does_not_depend_on_how_it_is_cut_and_never_repeats() {
        let mut whole = vec![0; 20_000];
        Prg::new([7; 16]).fill(FieldKind::Binary, &mut whole);
        let (mut prg, mut sizes) = (Prg::new([7; 16]), fastrand::Rng::with_seed(1));
        let mut pieces = Vec::new();
        while pieces.len() < whole.len() {
            let limit = if sizes.bool() { 10 } else { 1500 };
            let mut piece = vec![0; sizes.usize(..limit)];
            let field = if sizes.bool() { FieldKind::Prime } else { FieldKind::Binary };
            prg.fill(field, &mut piece);
            pieces.extend(piece.into_iter().map(|word| (field, word)));
        }
        for (&(field, got), &word) in pieces.iter().zip(&whole) {
            assert_eq!(got, if field == FieldKind::Prime { (word & P) % P } else { word });
        }
        assert_eq!(whole.iter().collect::<std::collections::HashSet<_>>().len(), whole.len());
    }
}
