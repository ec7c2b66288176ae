//! Maps from other maps. Where these are plain nested loops, no entry is looked at.

use super::pattern::{Kind, copy_offset};
use super::{IndexMap, NONE};

impl IndexMap {
    /// The entries of this map at `positions`, and [`NONE`] where the position is. Gathering by the
    /// result is the same as gathering by this map, and then by `positions`.
    ///
    /// # Panics
    /// If a position is past the end.
    pub fn pick(&self, positions: &Self) -> Self {
        assert!(positions.end() <= self.len(), "a position must lie within the map");
        if let Some(range) = self.as_range() {
            return positions.shifted(range.start);
        }
        if positions.is_identity(self.len()) {
            return self.clone();
        }
        if let Some(picked) = self.pick_by_strides(positions) {
            return picked;
        }
        // Where each copy of `positions` picks from one copy of this map, one copy decides all.
        if let (Some((copy, _, stride)), Some((within, count, step))) =
            (self.outer_loop(), positions.outer_loop())
            && step == copy.len() as i64
            && within.end() <= copy.len()
        {
            return copy.pick(&within).repeated(count, stride as isize);
        }
        if self.len() / 8 > positions.len() {
            return positions
                .iter()
                .map(|i| if i == NONE { i } else { self.at(i as usize) })
                .collect();
        }
        let table = self.to_vec();
        positions.iter().map(|i| table.get(i as usize).copied().unwrap_or(NONE)).collect()
    }

    /// For each entry, a copy of `inner` with that entry added to its indices. This builds a map axis
    /// by axis. A [`NONE`] in either map gives [`NONE`].
    pub fn nested(&self, inner: &Self) -> Self {
        let lowest = self.lowest as usize;
        let copy = |entry: u32| match entry {
            NONE => Self::zeros(inner.len()),
            _ => inner.shifted(lowest + entry as usize),
        };
        match &self.pattern.kind {
            Kind::Zero => copy(NONE),
            Kind::Single => copy(0),
            Kind::Table(entries) => match entries[..] {
                // Two entries are too few to be stored as a loop, but they are one.
                [first, second] if !self.has_zeros() => {
                    copy(first).repeated(2, second as isize - first as isize)
                }
                _ if inner.len() == 1 && !inner.has_zeros() => self.shifted(inner.lowest as usize),
                _ => Self::concat(entries.iter().copied().map(copy)),
            },
            &Kind::Repeat { ref body, count, stride } => {
                let lowest = self.lowest + copy_offset(0, count, stride) as u32;
                Self { pattern: body.clone(), lowest }
                    .nested(inner)
                    .repeated(count, stride as isize)
            }
            Kind::Chain(parts) => {
                Self::concat(parts.iter().map(|(_, part)| part.shifted(lowest).nested(inner)))
            }
        }
    }

    /// The map with `change` applied to each index. [`NONE`] stays.
    pub fn map(&self, mut change: impl FnMut(u32) -> u32) -> Self {
        self.iter().map(|entry| if entry == NONE { NONE } else { change(entry) }).collect()
    }

    /// The map followed by [`NONE`], up to a length that is a multiple of `group`.
    pub fn padded(&self, group: usize) -> Self {
        Self::concat([self.clone(), Self::zeros(self.len().next_multiple_of(group) - self.len())])
    }

    /// The map that undoes this one, if it is a permutation.
    pub fn inverse(&self) -> Option<Self> {
        if self.has_zeros() { None } else { self.positions(self.len()) }
    }

    /// For each index below `len`, the position at which it occurs, or [`NONE`] if it does not.
    /// There is no such map if an index occurs twice or is not below `len`.
    pub fn positions(&self, len: usize) -> Option<Self> {
        if self.end() > len {
            return None;
        }
        self.positions_by_strides(len).or_else(|| {
            let mut positions = vec![NONE; len];
            for (index, position) in self.iter().zip(0..).filter(|&(index, _)| index != NONE) {
                if std::mem::replace(&mut positions[index as usize], position) != NONE {
                    return None;
                }
            }
            Some(positions.into())
        })
    }

    /// The count and the stride of each loop, the fastest first, if the map is nothing but loops.
    pub(super) fn loops(&self) -> Option<Vec<(usize, i64)>> {
        let (mut loops, mut pattern) = (Vec::new(), &*self.pattern);
        while let Kind::Repeat { body, count, stride } = &pattern.kind {
            loops.push((*count, *stride));
            pattern = body;
        }
        if pattern.len == 0 || !pattern.counts_up {
            return None;
        }
        loops.extend((pattern.len > 1).then_some((pattern.len, 1)));
        loops.reverse();
        Some(loops)
    }

    /// A position in this map is a number with one digit for each loop. If every loop of `positions`
    /// counts through whole digits, and no sum carries, the result is nested loops too.
    fn pick_by_strides(&self, positions: &Self) -> Option<Self> {
        let (digits, loops) = (self.loops()?, positions.loops()?);
        let start = positions.at(0) as usize;
        let digit_of_start = |rest: &mut usize, &(base, _): &(usize, i64)| {
            Some(std::mem::replace(rest, *rest / base) % base)
        };
        let mut highest: Vec<usize> = digits.iter().scan(start, digit_of_start).collect();
        let mut axes = Vec::new();
        for (mut count, step) in loops {
            let mut step = usize::try_from(step).ok()?;
            if step == 0 {
                axes.push((count, 0));
                continue;
            }
            for (&(base, stride), highest) in digits.iter().zip(&mut highest) {
                if step.is_multiple_of(base) {
                    step /= base;
                    continue;
                }
                let within = if (count - 1) * step < base { count } else { base / step };
                let is_whole = base.is_multiple_of(step) && count.is_multiple_of(within);
                if within != count && !is_whole {
                    return None;
                }
                *highest += (within - 1) * step;
                if *highest >= base {
                    return None;
                }
                axes.push((within, step as isize * stride as isize));
                (count, step) = (count / within, 1);
                if count == 1 {
                    break;
                }
            }
            if count > 1 {
                return None;
            }
        }
        axes.reverse();
        Some(Self::strided(self.at(start) as usize, &axes))
    }

    /// [`positions`](Self::positions), if each loop steps past all that the loops with smaller
    /// strides cover.
    fn positions_by_strides(&self, len: usize) -> Option<Self> {
        let mut loops = Vec::new();
        let mut distance = 1;
        for (count, stride) in self.loops()? {
            loops.push((usize::try_from(stride).ok()?, count, distance as isize));
            distance *= count;
        }
        loops.sort_unstable();
        let mut positions = Self::identity(1);
        for (stride, count, distance) in loops {
            if positions.len() > stride || stride * count > len {
                return None;
            }
            positions = positions.padded(stride).repeated(count, distance);
        }
        let before = self.lowest as usize;
        let after = len.checked_sub(before + positions.len())?;
        Some(Self::concat([Self::zeros(before), positions, Self::zeros(after)]))
    }
}
