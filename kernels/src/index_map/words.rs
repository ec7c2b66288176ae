//! An index map as a list of numbers. Stored plans hold these, so their meaning never changes.
//!
//! A *map* is its least index and then its *pattern*, whose own indices count from there:
//!
//! | Pattern | Numbers |
//! |---|---|
//! | One zero | 0 |
//! | One index | 1 |
//! | A table | 2, its length, and each index plus one, or 0 for a zero |
//! | A rising loop | 3, the count, the stride, and the pattern of the body |
//! | A falling loop | 4, the count, the stride's magnitude, and the pattern of the body |
//! | A chain | 5, the number of parts, and the map of each |

use std::sync::Arc;

use super::IndexMap;
use super::pattern::{Kind, MAX_DEPTH, Pattern};

const ZERO: u32 = 0;
const SINGLE: u32 = 1;
const TABLE: u32 = 2;
const RISING: u32 = 3;
const FALLING: u32 = 4;
const CHAIN: u32 = 5;

/// Why numbers do not give an [`IndexMap`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WordsError {
    /// They describe no map.
    Malformed,
    /// The map has more parts than the caller allows.
    TooManyParts,
}

impl IndexMap {
    /// The numbers that [`from_words`](Self::from_words) reads.
    pub fn to_words(&self) -> Vec<u32> {
        let mut words = vec![self.lowest];
        write(&self.pattern, &mut words);
        words
    }

    /// Reads numbers from anywhere. Each table, loop and part of a chain takes a hundred bytes
    /// however few numbers describe it, and so takes one from `parts_left`.
    pub fn from_words(words: &[u32], parts_left: &mut usize) -> Result<Self, WordsError> {
        let mut reader = Reader { words, parts_left };
        let map = reader.map(MAX_DEPTH)?;
        if reader.words.is_empty() { Ok(map) } else { Err(WordsError::Malformed) }
    }
}

fn write(pattern: &Pattern, words: &mut Vec<u32>) {
    match &pattern.kind {
        Kind::Zero => words.push(ZERO),
        Kind::Single => words.push(SINGLE),
        Kind::Table(entries) => {
            words.extend([TABLE, entries.len() as u32]);
            words.extend(entries.iter().map(|entry| entry.wrapping_add(1)));
        }
        Kind::Repeat { body, count, stride } => {
            let direction = if *stride < 0 { FALLING } else { RISING };
            words.extend([direction, *count as u32, stride.unsigned_abs() as u32]);
            write(body, words);
        }
        Kind::Chain(parts) => {
            words.extend([CHAIN, parts.len() as u32]);
            for (_, part) in parts {
                words.push(part.lowest);
                write(&part.pattern, words);
            }
        }
    }
}

struct Reader<'a> {
    words: &'a [u32],
    parts_left: &'a mut usize,
}

impl Reader<'_> {
    fn word(&mut self) -> Result<u32, WordsError> {
        self.words.split_off_first().copied().ok_or(WordsError::Malformed)
    }

    fn map(&mut self, depth_left: usize) -> Result<IndexMap, WordsError> {
        let lowest = self.word()? as usize;
        IndexMap::checked(self.pattern(depth_left)?, lowest).ok_or(WordsError::Malformed)
    }

    fn pattern(&mut self, depth_left: usize) -> Result<Arc<Pattern>, WordsError> {
        let depth_left = depth_left.checked_sub(1).ok_or(WordsError::Malformed)?;
        *self.parts_left = self.parts_left.checked_sub(1).ok_or(WordsError::TooManyParts)?;
        let from_zero = |(pattern, lowest): (Arc<Pattern>, u32)| (lowest == 0).then_some(pattern);
        let pattern = match self.word()? {
            ZERO => Some(Pattern::zero()),
            SINGLE => Some(Pattern::single()),
            TABLE => {
                let len = self.word()? as usize;
                let entries = self.words.split_off(..len).ok_or(WordsError::Malformed)?;
                from_zero(Pattern::table(entries.iter().map(|word| word.wrapping_sub(1)).collect()))
            }
            direction @ (RISING | FALLING) => {
                let (count, magnitude) = (self.word()? as usize, i64::from(self.word()?));
                let stride = if direction == RISING { magnitude } else { -magnitude };
                let body = Some(self.pattern(depth_left)?).filter(|body| body.len > 0 && count > 1);
                body.and_then(|body| Pattern::repeat(&body, count, stride))
            }
            CHAIN => {
                let parts = (0..self.word()?).map(|_| self.map(depth_left));
                let parts: Vec<IndexMap> = parts.collect::<Result<_, _>>()?;
                let is_chain = parts.len() > 1 && !parts.iter().any(IndexMap::is_empty);
                is_chain.then(|| Pattern::chain(parts)).flatten().and_then(from_zero)
            }
            _ => None,
        };
        pattern.ok_or(WordsError::Malformed)
    }
}
