//! The tree of loops behind an index map.

use std::ops::Range;
use std::sync::{Arc, LazyLock};

use super::{IndexMap, NONE};

/// The most levels in a tree.
pub(super) const MAX_DEPTH: usize = 48;

/// The most levels that joining maps leaves. The rest are for loops around the result.
pub(super) const MAX_JOINED_DEPTH: usize = 36;

/// A chain whose parts are shorter than this on average is slower and no smaller than a table.
const LEAST_MEAN_PART: usize = 8;

/// Entries whose least index is 0, so that one pattern serves at any offset.
pub(super) struct Pattern {
    pub kind: Kind,
    pub len: usize,
    /// One more than the largest index, or 0 if there is none.
    pub span: usize,
    pub depth: usize,
    pub has_zeros: bool,
    /// Whether the entries are 0, 1, 2 and so on.
    pub counts_up: bool,
    pub memory_bytes: usize,
}

pub(super) enum Kind {
    /// The one entry [`NONE`].
    Zero,
    /// The one entry 0.
    Single,
    Table(Vec<u32>),
    /// Two or more copies of `body`, each `stride` above the one before.
    Repeat {
        body: Arc<Pattern>,
        count: usize,
        stride: i64,
    },
    /// Two or more parts, each with the position at which it ends.
    Chain(Vec<(usize, IndexMap)>),
}

/// Consecutive entries that one plain loop can handle.
pub(super) enum Stretch<'a> {
    Zeros,
    Run {
        first: usize,
        stride: i64,
    },
    /// `lowest` must be added to each entry but [`NONE`].
    Table {
        lowest: usize,
        entries: &'a [u32],
    },
}

/// How far the indices of copy number `copy` lie above those of the lowest copy.
pub(super) fn copy_offset(copy: usize, count: usize, stride: i64) -> usize {
    (if stride < 0 { count - 1 - copy } else { copy }) * stride.unsigned_abs() as usize
}

impl Pattern {
    pub(super) fn zero() -> Arc<Self> {
        static ZERO: LazyLock<Arc<Pattern>> = LazyLock::new(|| Pattern::leaf(Kind::Zero, &[NONE]));
        ZERO.clone()
    }

    pub(super) fn single() -> Arc<Self> {
        static SINGLE: LazyLock<Arc<Pattern>> = LazyLock::new(|| Pattern::leaf(Kind::Single, &[0]));
        SINGLE.clone()
    }

    /// The pattern of `entries`, and their least index.
    pub(super) fn table(mut entries: Vec<u32>) -> (Arc<Self>, u32) {
        let lowest = entries.iter().copied().min().filter(|&least| least != NONE).unwrap_or(0);
        entries.iter_mut().filter(|entry| **entry != NONE).for_each(|entry| *entry -= lowest);
        entries.shrink_to_fit();
        let mut pattern = Self::describing(Kind::Zero, &entries);
        pattern.memory_bytes += size_of_val(&entries[..]);
        (Arc::new(Self { kind: Kind::Table(entries), ..pattern }), lowest)
    }

    fn leaf(kind: Kind, entries: &[u32]) -> Arc<Self> {
        Arc::new(Self { memory_bytes: 0, ..Self::describing(kind, entries) })
    }

    fn describing(kind: Kind, entries: &[u32]) -> Self {
        Self {
            kind,
            len: entries.len(),
            span: entries.iter().map(|entry| entry.wrapping_add(1)).max().unwrap_or(0) as usize,
            depth: 1,
            has_zeros: entries.contains(&NONE),
            counts_up: entries.iter().zip(0..).all(|(&entry, position)| entry == position),
            memory_bytes: size_of::<Self>(),
        }
    }

    /// `count` copies of `body`, unless their length or indices pass 32 bits. Neither may be empty.
    pub(super) fn repeat(body: &Arc<Self>, count: usize, stride: i64) -> Option<Arc<Self>> {
        if count == 1 {
            return Some(body.clone());
        }
        let stride = if body.span == 0 { 0 } else { stride };
        let len = body.len.checked_mul(count).filter(|&len| len <= u32::MAX as usize)?;
        let rise = usize::try_from(stride.unsigned_abs()).ok()?.checked_mul(count - 1)?;
        let span = body.span.checked_add(rise).filter(|&span| span <= NONE as usize)?;
        // A loop that carries on where its inner loop ends is one longer loop.
        if let Kind::Repeat { body: inner, count: inner_count, stride: inner_stride } = &body.kind
            && stride == *inner_count as i64 * inner_stride
        {
            return Self::repeat(inner, count * inner_count, *inner_stride);
        }
        Some(Arc::new(Self {
            kind: Kind::Repeat { body: body.clone(), count, stride },
            len,
            span,
            depth: body.depth + 1,
            has_zeros: body.has_zeros,
            counts_up: body.counts_up && stride == body.len as i64,
            memory_bytes: body.memory_bytes + size_of::<Self>(),
        }))
    }

    /// Two or more `parts` end to end, and their least index, unless their length passes 32 bits.
    pub(super) fn chain(parts: Vec<IndexMap>) -> Option<(Arc<Self>, u32)> {
        let len = parts.iter().try_fold(0u32, |len, part| len.checked_add(part.len() as u32))?;
        let len = len as usize;
        let with_indices = parts.iter().filter(|part| part.end() > 0);
        let lowest = with_indices.map(|part| part.lowest).min().unwrap_or(0);
        let follows = |pair: &[IndexMap]| pair[0].end() == pair[1].lowest as usize;
        if parts.iter().all(|part| part.pattern.counts_up) && parts.windows(2).all(follows) {
            return Some((Self::repeat(&Self::single(), len, 1)?, lowest));
        }
        if len < LEAST_MEAN_PART * parts.len() {
            let (mut table, mut start) = (vec![0; len], 0);
            for part in &parts {
                part.expand(0, &mut table[start..][..part.len()]);
                start += part.len();
            }
            return Some(Self::table(table));
        }
        let part_bytes = |part: &IndexMap| part.memory_bytes() + size_of::<(usize, IndexMap)>();
        let pattern = Self {
            kind: Kind::Zero,
            len,
            span: parts.iter().map(IndexMap::end).max()? - lowest as usize,
            depth: parts.iter().map(|part| part.pattern.depth).max()? + 1,
            has_zeros: parts.iter().any(IndexMap::has_zeros),
            counts_up: false,
            memory_bytes: size_of::<Self>() + parts.iter().map(part_bytes).sum::<usize>(),
        };
        let mut end = 0;
        let place = |part: IndexMap| {
            end += part.len();
            (end, IndexMap { lowest: part.lowest.saturating_sub(lowest), ..part })
        };
        let kind = Kind::Chain(parts.into_iter().map(place).collect());
        Some((Arc::new(Self { kind, ..pattern }), lowest))
    }

    pub(super) fn at(&self, mut position: usize, mut lowest: u32) -> u32 {
        let mut pattern = self;
        loop {
            match &pattern.kind {
                _ if pattern.counts_up => return lowest + position as u32,
                Kind::Zero => return NONE,
                Kind::Single => return lowest,
                Kind::Table(entries) if entries[position] == NONE => return NONE,
                Kind::Table(entries) => return lowest + entries[position],
                Kind::Repeat { body, count, stride } => {
                    lowest += copy_offset(position / body.len, *count, *stride) as u32;
                    (pattern, position) = (body, position % body.len);
                }
                Kind::Chain(parts) => {
                    let (end, part) = &parts[parts.partition_point(|(end, _)| *end <= position)];
                    lowest += part.lowest;
                    (pattern, position) = (&part.pattern, position - (end - part.len()));
                }
            }
        }
    }

    /// Shows `take` the entries at `positions`, as stretches with their lengths.
    pub(super) fn visit(
        &self,
        positions: Range<usize>,
        lowest: usize,
        take: &mut impl FnMut(Stretch<'_>, usize),
    ) {
        let Range { start, end } = positions;
        match &self.kind {
            _ if start == end => {}
            _ if self.span == 0 => take(Stretch::Zeros, end - start),
            Kind::Zero => take(Stretch::Zeros, 1),
            Kind::Single => take(Stretch::Run { first: lowest, stride: 0 }, 1),
            Kind::Table(entries) => {
                take(Stretch::Table { lowest, entries: &entries[positions] }, end - start);
            }
            &Kind::Repeat { ref body, count, stride } if body.len == 1 => {
                let first = lowest + copy_offset(start, count, stride);
                take(Stretch::Run { first, stride }, end - start);
            }
            &Kind::Repeat { ref body, count, stride } => {
                // Whole copies are the common case, and need no division.
                let mut copy = if start == 0 { 0 } else { start / body.len };
                while copy * body.len < end {
                    let before = copy * body.len;
                    let within = start.saturating_sub(before)..body.len.min(end - before);
                    body.visit(within, lowest + copy_offset(copy, count, stride), take);
                    copy += 1;
                }
            }
            Kind::Chain(parts) => {
                let first = parts.partition_point(|(part_end, _)| *part_end <= start);
                for (part_end, part) in &parts[first..] {
                    let before = part_end - part.len();
                    if before >= end {
                        break;
                    }
                    let within = start.saturating_sub(before)..part.len().min(end - before);
                    part.pattern.visit(within, lowest + part.lowest as usize, take);
                }
            }
        }
    }

    /// Whether both are the same tree, which is a quick proof that their entries are equal.
    pub(super) fn is_built_like(&self, other: &Self) -> bool {
        match (&self.kind, &other.kind) {
            _ if std::ptr::eq(self, other) => true,
            (Kind::Table(a), Kind::Table(b)) => a == b,
            (
                Kind::Repeat { body, count, stride },
                Kind::Repeat { body: other_body, count: other_count, stride: other_stride },
            ) => (count, stride) == (other_count, other_stride) && body.is_built_like(other_body),
            (Kind::Chain(a), Kind::Chain(b)) => {
                let alike = |((_, a), (_, b)): (&(usize, IndexMap), &(usize, IndexMap))| {
                    a.lowest == b.lowest && a.pattern.is_built_like(&b.pattern)
                };
                a.len() == b.len() && a.iter().zip(b).all(alike)
            }
            _ => false,
        }
    }
}
