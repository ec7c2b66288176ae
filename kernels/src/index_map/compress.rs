//! Finds the loops in a list of indices.
//!
//! The list is first cut into runs with one stride. Each later pass looks for a few consecutive
//! items that come again and again at a constant distance, and makes one item of them. So a pass
//! finds one more axis of a transpose, or the rows of a padded image.

use std::collections::HashMap;
use std::sync::Arc;

use super::pattern::Pattern;
use super::{IndexMap, NONE};

/// Any two items have a constant distance, so it takes three to show a loop.
const LEAST_COPIES: usize = 3;
/// The most items in the body of a loop.
const LONGEST_BODY: usize = 32;
const MOST_PASSES: usize = 12;

/// A pattern, by its number in [`Compressor::patterns`], at an offset.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Item {
    pattern: u32,
    lowest: u32,
}

/// A loop whose body's least index is 0.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Loop {
    body: Vec<Item>,
    count: usize,
    stride: i64,
}

const ZERO: Item = Item { pattern: 0, lowest: 0 };
const SINGLE: u32 = 1;

pub(super) struct Compressor {
    items: Vec<Item>,
    patterns: Vec<Arc<Pattern>>,
    /// Equal loops get one number, so that a later pass can compare numbers.
    numbers: HashMap<Loop, u32>,
    /// The loop that was asked for last, and its number. It is usually the next one too.
    latest: (Loop, u32),
    /// The run that the entries so far end in: its last entry, its stride and its length.
    run: (u32, i64, usize),
}

impl Default for Compressor {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            patterns: vec![Pattern::zero(), Pattern::single()],
            numbers: HashMap::new(),
            latest: (Loop { body: Vec::new(), count: 0, stride: 0 }, 0),
            run: (NONE, 0, 0),
        }
    }
}

fn single(entry: u32) -> Item {
    if entry == NONE { ZERO } else { Item { pattern: SINGLE, lowest: entry } }
}

impl Compressor {
    pub(super) fn extend(&mut self, entries: &[u32]) {
        let (mut last, mut stride, mut len) = self.run;
        for &entry in entries {
            let distance = i64::from(entry) - i64::from(last);
            let is_same_kind = (entry == NONE) == (last == NONE);
            if len > 0 && is_same_kind && (distance == stride || len == 1) {
                (stride, len) = (distance, len + 1);
            } else if len == 2 && is_same_kind {
                // The first of two was no run, but the second may start one.
                self.items.push(single((i64::from(last) - stride) as u32));
                stride = distance;
            } else {
                self.push_run(last, stride, len);
                (stride, len) = (0, 1);
            }
            last = entry;
        }
        self.run = (last, stride, len);
    }

    fn push_run(&mut self, last: u32, stride: i64, len: usize) {
        let entry = |position: usize| {
            single((i64::from(last) - (len - 1 - position) as i64 * stride) as u32)
        };
        if len < LEAST_COPIES {
            self.items.extend((0..len).map(entry));
        } else {
            let run = self.make_loop(&[entry(0)], len, stride);
            self.items.push(run);
        }
    }

    pub(super) fn finish(mut self) -> IndexMap {
        let (last, stride, len) = self.run;
        self.push_run(last, stride, len);
        let mut items = std::mem::take(&mut self.items);
        for _ in 0..MOST_PASSES {
            let before = items.len();
            self.join_loops(&mut items);
            if items.len() >= before - before / 16 {
                break;
            }
        }
        self.concat(&items)
    }

    fn join_loops(&mut self, items: &mut Vec<Item>) {
        let (mut read, mut written) = (0, 0);
        while read < items.len() {
            let rest = &items[read..];
            let found = (1..=LONGEST_BODY.min(rest.len() / LEAST_COPIES))
                .find_map(|body| Some((body, self.copies(rest, body)?)));
            let (item, used) = match found {
                Some((body, (count, stride))) => {
                    (self.make_loop(&rest[..body], count, stride), body * count)
                }
                None => (rest[0], 1),
            };
            items[written] = item;
            (read, written) = (read + used, written + 1);
        }
        items.truncate(written);
    }

    /// How often the first `body` items come at a constant distance, and that distance.
    fn copies(&self, items: &[Item], body: usize) -> Option<(usize, i64)> {
        let mut stride = None;
        let follows = |&(earlier, later): &(&Item, &Item)| {
            let distance = i64::from(later.lowest) - i64::from(earlier.lowest);
            earlier.pattern == later.pattern
                && (!self.has_indices(*earlier) || *stride.get_or_insert(distance) == distance)
        };
        let count = 1 + items.iter().zip(&items[body..]).take_while(follows).count() / body;
        (count >= LEAST_COPIES).then_some((count, stride.unwrap_or(0)))
    }

    fn has_indices(&self, item: Item) -> bool {
        self.patterns[item.pattern as usize].span > 0
    }

    fn make_loop(&mut self, body: &[Item], count: usize, stride: i64) -> Item {
        let with_indices = body.iter().filter(|&&item| self.has_indices(item));
        let first = with_indices.map(|item| item.lowest).min().unwrap_or(0);
        let from_zero =
            body.iter().map(|item| Item { lowest: item.lowest.saturating_sub(first), ..*item });
        let latest = &self.latest.0;
        if (latest.count, latest.stride) != (count, stride)
            || !from_zero.clone().eq(latest.body.iter().copied())
        {
            let wanted = Loop { body: from_zero.collect(), count, stride };
            let number = self.numbers.get(&wanted).copied().unwrap_or_else(|| self.add(&wanted));
            self.latest = (wanted, number);
        }
        let lowest = i64::from(first) + (count as i64 - 1) * stride.min(0);
        Item { pattern: self.latest.1, lowest: lowest as u32 }
    }

    fn add(&mut self, new: &Loop) -> u32 {
        let pattern = Pattern::repeat(&self.concat(&new.body).pattern, new.count, new.stride);
        self.patterns.push(pattern.expect("a map's length must fit in 32 bits"));
        let number = self.patterns.len() as u32 - 1;
        self.numbers.insert(new.clone(), number);
        number
    }

    /// The map of `items`, in which each row of short ones becomes a table.
    fn concat(&self, items: &[Item]) -> IndexMap {
        let pattern = |item: &Item| &self.patterns[item.pattern as usize];
        let map = |item: &Item| IndexMap { pattern: pattern(item).clone(), lowest: item.lowest };
        let is_short = |item: &Item| pattern(item).len * size_of::<u32>() <= size_of::<Pattern>();
        let part = |row: &[Item]| match row {
            [only] => map(only),
            _ => {
                let entries = |item: &Item| {
                    let (pattern, lowest) = (pattern(item), item.lowest);
                    (0..pattern.len).map(move |position| pattern.at(position, lowest))
                };
                IndexMap::table(row.iter().flat_map(entries).collect())
            }
        };
        IndexMap::concat(items.chunk_by(|a, b| is_short(a) && is_short(b)).map(part))
    }
}
