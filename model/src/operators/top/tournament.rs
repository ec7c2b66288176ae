//! The steps that find the largest elements of each row.
//!
//! At each level a row's candidates are cut into groups. All pairs within a group are compared at
//! once, and the best of each group go on. The order within a row never changes among equal
//! candidates, so a tie always goes to the earlier position. Nothing is rounded.

use std::ops::Range;

use packshare_plan::Register;

use super::{PACKS_PER_WORD, comparison_cost, difference_bits};
use crate::lowering::{PlanBuilder, dense_layout};
use crate::operators::pooling::entries_layout;
use crate::operators::prelude::*;
use crate::values::Windows;

/// What [`play`] costs.
pub(super) fn cost(rows: usize, mut row: usize, count: usize, packing: usize) -> f64 {
    let mut cost = 0.0;
    loop {
        let size = group_size(rows, row, count, packing);
        cost += comparison_cost(rows * pairs(row, size), packing);
        if count > 1 {
            cost += comparison_cost(rows * row * count, packing);
        }
        if size == row {
            return cost;
        }
        row = row / size * count + count.min(row % size);
    }
}

/// The pairs that are compared when a row is cut into groups of `size`.
fn pairs(row: usize, size: usize) -> usize {
    let within = |size: usize| size * size.saturating_sub(1) / 2;
    row / size * within(size) + within(row % size)
}

/// The largest groups whose pairs fill no more than a word of packs, but large enough to shrink
/// the rows. Larger groups mean fewer levels, and each level takes about a dozen rounds.
fn group_size(rows: usize, row: usize, count: usize, packing: usize) -> usize {
    let fits = |&size: &usize| rows * pairs(row, size) <= PACKS_PER_WORD * packing;
    let least = (3 * count - 1).min(row);
    (least..=row.min(PACKS_PER_WORD)).rev().find(fits).unwrap_or(least)
}

/// The positions and the values of the `count` largest of each `row` of those given.
pub(super) fn play(
    builder: &mut PlanBuilder,
    [mut positions, mut values]: [PlacedValue; 2],
    row: usize,
    count: usize,
) -> Result<[PlacedValue; 2], PlanError> {
    let rows = values.places.len() / row;
    loop {
        let left = values.places.len() / rows;
        let level = Level::new(rows, left, count, builder.packing);
        builder.check_size((rows * left).saturating_mul(level.size).div_ceil(builder.packing))?;
        let picks = level.picks(builder, &values)?;
        positions = level.select(builder, &picks, &positions);
        values = level.select(builder, &picks, &values);
        if level.size == left {
            return Ok([positions, values]);
        }
    }
}

struct Level {
    /// The candidates of each group.
    groups: Vec<Range<usize>>,
    /// The candidates in a group, but for the last of a row, which may have fewer.
    size: usize,
    /// How many of a group go on.
    count: usize,
}

impl Level {
    fn new(rows: usize, row: usize, count: usize, packing: usize) -> Self {
        let size = group_size(rows, row, count, packing);
        let group = |start: usize, end: usize| start..end.min(start + size);
        let of_row = |index: usize| {
            (index * row..(index + 1) * row)
                .step_by(size)
                .map(move |start| group(start, (index + 1) * row))
        };
        Self { groups: (0..rows).flat_map(of_row).collect(), size, count }
    }

    fn candidates(&self) -> usize {
        self.groups[self.groups.len() - 1].end
    }

    /// Element `rank · candidates + candidate` is 1 if the candidate has that rank in its group.
    fn picks(
        &self,
        builder: &mut PlanBuilder,
        values: &PlacedValue,
    ) -> Result<PlacedValue, PlanError> {
        let layout = dense_layout(self.candidates(), builder.packing);
        let packs = layout.len() / builder.packing;
        let picks = if self.count == 1 {
            let rivals = (self.size - 1).next_power_of_two();
            let mut wins = self.wins(builder, values, rivals)?;
            // A candidate is first if it wins against all, so the halves are multiplied together.
            while builder.packs(wins) > packs {
                let half = builder.packs(wins) as u32 / 2;
                let [left, right] =
                    [0, half].map(|start| builder.select(wins, (start..start + half).collect()));
                wins = builder.push(Op::Multiply { left, right });
            }
            wins
        } else {
            let wins = self.wins(builder, values, self.size - 1)?;
            self.ranks(builder, wins, packs)?
        };
        let places = (0..self.count).flat_map(|rank| {
            (rank * layout.len()) as u32..(rank * layout.len() + self.candidates()) as u32
        });
        Ok(with_unknown_padding(builder, picks, places.collect()))
    }

    /// For each of `rivals` in turn, a run of packs that says whether each candidate wins against
    /// that rival of its group. It wins against a rival that does not exist.
    fn wins(
        &self,
        builder: &mut PlanBuilder,
        values: &PlacedValue,
        rivals: usize,
    ) -> Result<Register, PlanError> {
        let run = self.candidates().next_multiple_of(builder.packing);
        let (mut earlier, mut later) = (Vec::new(), Vec::new());
        // The pair that each place asks about, as its earlier candidate or as its later one.
        let (mut as_earlier, mut as_later) = (vec![NONE; rivals * run], vec![NONE; rivals * run]);
        for group in &self.groups {
            for (first, second) in group
                .clone()
                .flat_map(|first| (first + 1..group.end).map(move |second| (first, second)))
            {
                as_earlier[(second - group.start - 1) * run + first] = earlier.len() as u32;
                as_later[(first - group.start) * run + second] = earlier.len() as u32;
                earlier.push(first as u32);
                later.push(second as u32);
            }
        }
        let layout = dense_layout(earlier.len(), builder.packing);
        let [first, second] =
            [&earlier, &later].map(|side| builder.arrange(&values.view(&side[..].into()), &layout));
        let input = builder.linear(vec![(first, 1), (second, -1)]);
        let compared = builder.push(Op::NonNegative { input, bits: difference_bits(values) });
        let earlier_wins =
            with_unknown_padding(builder, compared, IndexMap::identity(earlier.len()));

        let [won, lost] =
            [&as_earlier, &as_later].map(|pairs| builder.arrange(&earlier_wins, &pairs[..].into()));
        let is_earlier: IndexMap = as_earlier.iter().map(|&pair| u32::from(pair != NONE)).collect();
        let ones = builder.integers(&is_earlier, |is_earlier| (1 - is_earlier).into())?;
        let wins = builder.linear(vec![(won, 1), (ones, 1), (lost, -1)]);
        builder.choices.insert(wins, vec![compared]);
        Ok(wins)
    }

    /// For each rank in turn, a run of `packs` that says whether each candidate has it.
    fn ranks(
        &self,
        builder: &mut PlanBuilder,
        wins: Register,
        packs: usize,
    ) -> Result<Register, PlanError> {
        let (rivals, run) = (self.size - 1, packs * builder.packing);
        let by_pack = (0..packs * rivals).map(|i| (i % rivals * packs + i / rivals) as u32);
        let by_pack = builder.select(wins, by_pack.collect());
        let totals = builder.sum(by_pack, rivals);
        // A candidate has rank `r` or a better one if it wins against all its rivals but `r`.
        let totals = builder.select(totals, IndexMap::identity(packs).repeated(self.count, 0));
        let ranks = IndexMap::strided(0, &[(self.count, 1), (run, 0)]);
        let needed = builder.integers(&ranks, |rank| rivals as f64 - f64::from(rank))?;
        let input = builder.linear(vec![(totals, 1), (needed, -1)]);
        let within = builder.push(Op::NonNegative { input, bits: self.size.ilog2() + 2 });
        let one_rank_up =
            std::iter::repeat_n(NONE, packs).chain(0..((self.count - 1) * packs) as u32);
        let better = builder.select(within, one_rank_up.collect());
        let exactly = builder.linear(vec![(within, 1), (better, -1)]);
        builder.choices.insert(exactly, vec![within]);
        Ok(exactly)
    }

    /// The elements of `items` that go on: for each group and rank, the sum of `pick · item`.
    fn select(
        &self,
        builder: &mut PlanBuilder,
        picks: &PlacedValue,
        items: &PlacedValue,
    ) -> PlacedValue {
        let mut elements = Vec::new();
        for group in &self.groups {
            for first in (0..self.count.min(group.len())).map(|rank| rank * self.candidates()) {
                let entries = group.clone().map(|candidate| (first + candidate) as u32);
                elements.extend(entries.chain(std::iter::repeat(NONE)).take(self.size));
            }
        }
        let windows = Windows { size: self.size, elements: elements.into() };
        let layout = dense_layout(windows.count(), builder.packing);
        let entries = entries_layout(&layout, &windows, builder.packing);
        let left = builder.arrange(picks, &entries);
        let right = builder.arrange(
            &items.view(&IndexMap::identity(self.candidates()).repeated(self.count, 0)),
            &entries,
        );
        let products = builder.push(Op::Multiply { left, right });
        let sums = builder.sum(products, self.size);
        let selected = PlacedValue::laid_out(builder, sums, &layout, items.quantum, items.range);
        builder.note_choice(&selected, &[items]);
        selected
    }
}

/// Zeros and ones at `places` of a register whose other slots need not be 0.
fn with_unknown_padding(
    builder: &PlanBuilder,
    register: Register,
    places: IndexMap,
) -> PlacedValue {
    let all = IndexMap::identity(builder.packs(register) * builder.packing);
    PlacedValue::at(builder, register, all, 1.0, 1.0).view(&places)
}
