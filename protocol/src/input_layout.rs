//! Which integers the client shares, and where. The client and the parties derive it from the plan.

use packshare_plan::{InputRange, NONE, Op, Plan};

/// One integer that the client shares: an element of the sample, scaled and rounded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry {
    /// [`NONE`] stands for a 0.
    pub element: u32,
    pub fraction_bits: i32,
}

impl Entry {
    pub(crate) fn encode(self, sample: &[f64]) -> i64 {
        if self.element == NONE { 0 } else { self.scale(sample[self.element as usize]) }
    }

    pub(crate) fn scale(self, value: f64) -> i64 {
        (value * 2f64.powi(self.fraction_bits)).round() as i64
    }
}

/// The client's message has each *part* in turn, and within it each sample in turn. Entry `i` of a
/// part is slot `i % k` of the sample's pack `i / k`.
pub(crate) struct InputLayout {
    parts: Vec<Vec<Entry>>,
}

impl InputLayout {
    /// A part for each of the plan's input steps, with all its copies and padding. Parties that
    /// take this trust the client to make them.
    pub(crate) fn as_planned(plan: &Plan) -> Self {
        Self { parts: input_steps(plan).map(Iterator::collect).collect() }
    }

    /// At most one part, which has each integer once, in order. Its last pack is filled with copies
    /// of the last entry, which nothing reads.
    pub(crate) fn dense(plan: &Plan) -> Self {
        let ranges = ElementRanges::new(plan);
        let needed = input_steps(plan).flatten().filter(|entry| entry.element != NONE);
        let keep_distinct = |entries: &mut Vec<Entry>| {
            entries.sort_unstable();
            entries.dedup();
        };
        let mut entries = Vec::new();
        for entry in needed {
            // A few bytes of a plan can repeat an element 2^28 times, so copies must not pile up.
            if entries.len() == entries.capacity() {
                keep_distinct(&mut entries);
                entries.reserve(entries.len().max(1 << 12));
            }
            entries.push(ranges.shared_as(entry));
        }
        keep_distinct(&mut entries);
        let Some(&last) = entries.last() else { return Self { parts: Vec::new() } };
        entries.resize(entries.len().next_multiple_of(plan.packing), last);
        Self { parts: vec![entries] }
    }

    pub(crate) fn parts(&self) -> &[Vec<Entry>] {
        &self.parts
    }
}

fn input_steps(plan: &Plan) -> impl Iterator<Item = impl Iterator<Item = Entry>> {
    plan.steps.iter().filter_map(|step| match step.op {
        Op::Input { ref elements, fraction_bits } => {
            Some(elements.iter().map(move |element| Entry { element, fraction_bits }))
        }
        _ => None,
    })
}

/// The range of each element of a sample.
pub(crate) struct ElementRanges {
    /// Where each input ends, and its range.
    inputs: Vec<(usize, InputRange)>,
}

impl ElementRanges {
    pub(crate) fn new(plan: &Plan) -> Self {
        let ends = plan.signature.input_spans().map(|span| span.end);
        Self { inputs: ends.zip(plan.input_ranges.iter().copied()).collect() }
    }

    pub(crate) fn of(&self, element: u32) -> InputRange {
        self.inputs[self.inputs.partition_point(|&(end, _)| end <= element as usize)].1
    }

    /// What the client shares when the plan needs `entry`. A whole number is shared unscaled, so
    /// that it cannot have a fraction, and the parties scale it.
    pub(crate) fn shared_as(&self, entry: Entry) -> Entry {
        let most = if self.of(entry.element).whole { 0 } else { i32::MAX };
        Entry { fraction_bits: entry.fraction_bits.min(most), ..entry }
    }
}
