//! Work that waits on the host, cut into submissions that each keep to the [`Limits`].

use std::ops::Range;
use std::sync::Arc;

use packshare_shaders::{LANES, Shader};
use wgpu::Buffer;

use crate::limits::{Limits, MAX_DISPATCHES, spans};

/// The words at the front of an outbox: the nonce, and a flag for each condition.
pub const OUTBOX_HEADER: usize = 3;

/// The segments of one transfer, each of which is compared with all before it.
const MAX_SEGMENTS: usize = 256;

/// The words of one item of `transfer.wgsl`.
const TRANSFER_RUN: usize = 8;

/// Words in host memory that a submission will upload.
#[derive(Clone)]
pub enum HostWords {
    /// In the workspace's staging area.
    Staged(Range<usize>),
    /// In a matrix that is not kept on the device.
    Shared(Arc<Vec<u64>>, Range<usize>),
}

/// The routes of `transfer.wgsl`.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    Upload,
    Download,
    Copy,
    Clear,
    Echo,
}

struct Segment {
    source: usize,
    target: usize,
    len: usize,
}

pub struct Dispatch {
    pub shader: Shader,
    pub workgroups: [u32; 2],
    pub matrix: Option<Buffer>,
    /// Where its table begins in [`Submission::tables`].
    pub table: usize,
}

#[derive(Default)]
pub struct Submission {
    pub dispatches: Vec<Dispatch>,
    pub tables: Vec<u32>,
    pub payload: Vec<HostWords>,
    pub payload_words: usize,
    pub download_words: usize,
    work: usize,
}

/// One shader run over some items.
pub struct Launch<'a> {
    pub shader: Shader,
    pub items: usize,
    /// About how many multiply-adds an item takes.
    pub work_each: usize,
    /// What `bound_matrix` is.
    pub matrix: Option<&'a Buffer>,
    /// The table's entries, each of which fits in 32 bits.
    pub parameters: &'a [usize],
}

pub struct Recording {
    limits: Limits,
    full: Vec<Submission>,
    current: Submission,
    /// Consecutive transfers along one route share a dispatch.
    route: Route,
    segments: Vec<Segment>,
}

impl HostWords {
    fn range(&self) -> &Range<usize> {
        let (Self::Staged(range) | Self::Shared(_, range)) = self;
        range
    }

    fn part(&self, offset: usize, len: usize) -> Self {
        let start = self.range().start + offset;
        match self {
            Self::Staged(_) => Self::Staged(start..start + len),
            Self::Shared(words, _) => Self::Shared(words.clone(), start..start + len),
        }
    }

    pub fn words<'a>(&'a self, staged: &'a [u64]) -> &'a [u64] {
        match self {
            Self::Staged(range) => &staged[range.clone()],
            Self::Shared(words, range) => &words[range.clone()],
        }
    }
}

impl Submission {
    /// A submission that only brings `words` into its inbox.
    pub fn carrying(words: &Arc<Vec<u64>>, range: Range<usize>) -> Self {
        let (payload_words, payload) = (range.len(), vec![HostWords::Shared(words.clone(), range)]);
        Self { payload, payload_words, ..Self::default() }.with_echo()
    }

    fn with_echo(mut self) -> Self {
        self.push(Shader::Transfer, [1, 1], None, 0..1, &[Route::Echo as usize]);
        self
    }

    fn push(
        &mut self,
        shader: Shader,
        workgroups: [usize; 2],
        matrix: Option<&Buffer>,
        items: Range<usize>,
        parameters: &[usize],
    ) {
        let (workgroups, matrix) = (workgroups.map(|count| count as u32), matrix.cloned());
        self.dispatches.push(Dispatch { shader, workgroups, matrix, table: self.tables.len() });
        let entries = [items.start, items.end].into_iter().chain(parameters.iter().copied());
        self.tables.extend(entries.map(|entry| entry as u32));
    }
}

impl Recording {
    pub fn new(limits: Limits) -> Self {
        let (full, current, segments) = Default::default();
        Self { limits, full, current, route: Route::Clear, segments }
    }

    pub fn launch(&mut self, launch: Launch<'_>) {
        self.close_transfer();
        let per_workgroup = if launch.shader == Shader::Tiled { 1 } else { LANES };
        let affordable = self.limits.submission_work / launch.work_each.max(1);
        for items in spans(0..launch.items, affordable.min(self.largest_grid(per_workgroup))) {
            self.make_room(items.len() * launch.work_each, launch.parameters.len());
            let workgroups = self.grid(items.len().div_ceil(per_workgroup));
            self.current.push(launch.shader, workgroups, launch.matrix, items, launch.parameters);
        }
    }

    pub fn upload(&mut self, source: &HostWords, target: usize) {
        let mut done = 0;
        while done < source.range().len() {
            let wanted = target + done..target + source.range().len();
            let len = self.admit(Route::Upload, wanted, |submission| submission.payload_words);
            let Submission { payload, payload_words, .. } = &mut self.current;
            self.segments.push(Segment { source: *payload_words, target: target + done, len });
            payload.push(source.part(done, len));
            *payload_words += len;
            done += len;
        }
    }

    /// The results of the submissions, end to end, are the words of all downloads in their order.
    pub fn download(&mut self, mut source: Range<usize>) {
        while !source.is_empty() {
            let len = self.admit(Route::Download, source.clone(), |each| each.download_words);
            let target = OUTBOX_HEADER + self.current.download_words;
            self.segments.push(Segment { source: source.start, target, len });
            self.current.download_words += len;
            source.start += len;
        }
    }

    /// Copies from each address to each range. No copy may read what another writes.
    pub fn copy(&mut self, copies: impl Iterator<Item = (usize, Range<usize>)>) {
        self.close_transfer();
        copies.for_each(|(source, target)| self.fill(Route::Copy, source, target));
    }

    pub fn clear(&mut self, target: Range<usize>) {
        self.fill(Route::Clear, 0, target);
    }

    /// Ends the recording, which is then empty again.
    pub fn take(&mut self) -> Vec<Submission> {
        self.cut();
        std::mem::take(&mut self.full)
    }

    fn fill(&mut self, route: Route, mut source: usize, mut target: Range<usize>) {
        while !target.is_empty() {
            let len = self.admit(route, target.clone(), |_| 0);
            self.segments.push(Segment { source, target: target.start, len });
            (source, target.start) = (source + len, target.start + len);
        }
    }

    /// Makes the open transfer one that can take a segment at the front of `addresses`, and gives
    /// that segment's length. `carried` is the words of this route that a submission already moves.
    fn admit(
        &mut self,
        route: Route,
        addresses: Range<usize>,
        carried: fn(&Submission) -> usize,
    ) -> usize {
        let most = self.limits.submission_words.min(self.largest_grid(LANES));
        let len = addresses.len().min(most).min(self.limits.submission_work);
        // Two writes to one address must keep their order, so they cannot share a dispatch.
        let clashes = |other: &Segment| {
            other.target < addresses.start + len && addresses.start < other.target + other.len
        };
        if route != self.route
            || self.segments.len() == MAX_SEGMENTS
            || self.segments.iter().map(|segment| segment.len).sum::<usize>() + len > most
            || (route != Route::Download && self.segments.iter().any(clashes))
        {
            self.close_transfer();
        }
        if carried(&self.current) + len > self.limits.submission_words {
            self.cut();
        }
        self.make_room(len, 4 * MAX_SEGMENTS);
        self.route = route;
        len
    }

    fn close_transfer(&mut self) {
        if self.segments.is_empty() {
            return;
        }
        let (mut parameters, mut items) = (vec![self.route as usize, self.segments.len()], 0);
        for Segment { source, target, len } in self.segments.drain(..) {
            items += len.div_ceil(TRANSFER_RUN);
            parameters.extend([items, source, target, len]);
        }
        let workgroups = self.grid(items.div_ceil(LANES));
        self.current.push(Shader::Transfer, workgroups, None, 0..items, &parameters);
    }

    /// Counts one more dispatch or segment, in a new submission if this one cannot take it.
    fn make_room(&mut self, work: usize, table_entries: usize) {
        let Self { limits, current, .. } = self;
        // An open transfer, this dispatch and the echo may all still be added.
        if current.dispatches.len() + 3 > MAX_DISPATCHES
            || current.work + work > limits.submission_work
            || current.tables.len() + table_entries > 2 * limits.submission_words
        {
            self.cut();
        }
        self.current.work += work;
    }

    fn cut(&mut self) {
        self.close_transfer();
        if !self.current.dispatches.is_empty() {
            self.full.push(std::mem::take(&mut self.current).with_echo());
        }
    }

    fn largest_grid(&self, items_per_workgroup: usize) -> usize {
        self.limits.workgroups.saturating_pow(2).saturating_mul(items_per_workgroup)
    }

    /// Lines of workgroups that hold at least `count`.
    fn grid(&self, count: usize) -> [usize; 2] {
        let lines = count.div_ceil(self.limits.workgroups);
        [count.div_ceil(lines), lines]
    }
}
