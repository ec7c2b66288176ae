//! AES-128 in counter mode, as a stream of field elements.

use aes::Aes128Enc;
use aes::cipher::consts::U16;
use aes::cipher::{
    Array, BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, KeyInit,
};
use packshare_kernels::field::{BITS, P};

use crate::Error;

pub(crate) type Key = [u8; 16];

/// The words that AES makes in one full-width pass.
const BATCH: usize = 128;

/// A fresh key from the operating system.
pub(crate) fn fresh_key() -> Result<Key, Error> {
    let mut key = Key::default();
    getrandom::fill(&mut key).map_err(Error::Entropy)?;
    Ok(key)
}

/// Two holders of a key see the same elements, however each cuts the stream into calls.
pub(crate) struct Prg {
    cipher: Aes128Enc,
    counter: u64,
    /// Elements made but not yet handed out, at the end of a batch.
    spare: [u64; BATCH],
    used: usize,
}

impl Prg {
    pub(crate) fn new(key: Key) -> Self {
        Self { cipher: Aes128Enc::new(&key.into()), counter: 0, spare: [0; BATCH], used: BATCH }
    }

    /// Fills `output` with elements that are within 2^−61 of uniform.
    pub(crate) fn fill(&mut self, output: &mut [u64]) {
        let (head, rest) = output.split_at_mut(output.len().min(BATCH - self.used));
        head.copy_from_slice(&self.spare[self.used..][..head.len()]);
        self.used += head.len();

        let (counter, (batches, tail)) = (&mut self.counter, rest.as_chunks_mut());
        if !batches.is_empty() {
            self.cipher.encrypt_with_backend(Generate { counter, batches });
        }
        if !tail.is_empty() {
            let batches = std::slice::from_mut(&mut self.spare);
            self.cipher.encrypt_with_backend(Generate { counter, batches });
            tail.copy_from_slice(&self.spare[..tail.len()]);
            self.used = tail.len();
        }
    }
}

/// Runs inside the cipher, where the compiler may use the vector instructions that AES runs on.
struct Generate<'a> {
    counter: &'a mut u64,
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
                *block = [(*self.counter + index).to_le(), 0];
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
            for word in batch {
                let bits = u64::from_le(*word) & P;
                // Sends p to 0 without a comparison, which the baseline vector units lack.
                *word = (bits + ((bits + 1) >> BITS)) & P;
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
        Prg::new([0; 16]).fill(&mut words);
        let block = 0x66e94bd4ef8a2c3b884cfa59ca342b2e_u128.swap_bytes();
        assert_eq!(words, [block as u64 & P, (block >> 64) as u64 & P]);
    }

    #[test]
    fn the_stream_does_not_depend_on_how_it_is_cut_and_never_repeats() {
        let mut whole = vec![0; 20_000];
        Prg::new([7; 16]).fill(&mut whole);
        let (mut prg, mut sizes) = (Prg::new([7; 16]), fastrand::Rng::with_seed(1));
        let mut pieces = Vec::new();
        while pieces.len() < whole.len() {
            let limit = if sizes.bool() { 10 } else { 1500 };
            let mut piece = vec![0; sizes.usize(..limit)];
            prg.fill(&mut piece);
            pieces.extend(piece);
        }
        assert_eq!(pieces[..whole.len()], whole);
        assert_eq!(whole.iter().collect::<std::collections::HashSet<_>>().len(), whole.len());
    }
}
