//! Moving elements about, as index maps.

use super::builder::Builder;
use super::error::{Lowered, require};
use super::operand::Operand;
use packshare_model::graph::{IndexMap, NONE, Windows};
use packshare_model::operators::Rearrange;

impl Builder {
    /// One window of shape `taps` for each position in `shape`. An entry is the sum over the axes
    /// of `offset(axis, position, tap)`, or [`NONE`] if any of them is missing.
    pub fn windows(
        &mut self,
        shape: &[usize],
        taps: &[usize],
        offset: impl Fn(usize, usize, usize) -> Option<usize>,
    ) -> Lowered<Windows> {
        let extent = [self.budget.measure(shape)?, self.budget.measure(taps)?];
        if self.budget.measure(&extent)? == 0 {
            return Ok(Windows { size: extent[1], elements: IndexMap::default() });
        }
        // The caller's result pays for one entry a window.
        self.budget.spend(extent[0] * (extent[1] - 1))?;
        let (mut size, mut earlier) = (1, vec![0u32]);
        for (axis, (&positions, &taps)) in shape.iter().zip(taps).enumerate() {
            let offsets: Vec<u32> = (0..positions * taps)
                .map(|i| offset(axis, i / taps, i % taps).map_or(NONE, |offset| offset as u32))
                .collect();
            if offsets == [0] {
                continue;
            }
            let mut elements = Vec::with_capacity(earlier.len() * offsets.len());
            // NONE is the largest u32, so saturating keeps it.
            for window in earlier.chunks_exact(size) {
                if let [start] = window {
                    elements.extend(offsets.iter().map(|offset| start.saturating_add(*offset)));
                    continue;
                }
                for offsets in offsets.chunks_exact(taps) {
                    for start in window {
                        elements.extend(offsets.iter().map(|offset| start.saturating_add(*offset)));
                    }
                }
            }
            (size, earlier) = (size * taps, elements);
        }
        Ok(Windows { size, elements: earlier.into() })
    }

    /// [`windows`](Self::windows) of one entry each.
    pub fn table(
        &mut self,
        shape: &[usize],
        offset: impl Fn(usize, usize) -> Option<usize>,
    ) -> Lowered<IndexMap> {
        if self.budget.measure(shape)? == 0 {
            return Ok(IndexMap::default());
        }
        let along = |axis: usize| {
            IndexMap::from_iter(
                (0..shape[axis]).map(|i| offset(axis, i).map_or(NONE, |offset| offset as u32)),
            )
        };
        Ok((0..shape.len()).rfold(IndexMap::identity(1), |inner, axis| along(axis).nested(&inner)))
    }

    /// `x[elements[i]]` for each `i`.
    pub fn rearrange(
        &mut self,
        x: &Operand,
        shape: Vec<usize>,
        elements: IndexMap,
    ) -> Lowered<Operand> {
        if elements.is_identity(x.len()) {
            self.budget.spend(elements.len())?;
            return Ok(x.reshaped(shape));
        }
        self.emit(&[x], shape, Rearrange { inputs: vec![0], elements })
    }

    /// The tensor whose position `i` along `axis` is position `source(axis, i)` of `x`, or zero.
    pub fn pick(
        &mut self,
        x: &Operand,
        shape: Vec<usize>,
        source: impl Fn(usize, usize) -> Option<usize>,
    ) -> Lowered<Operand> {
        let strides = x.strides();
        let elements = self.table(&shape, |axis, i| Some(source(axis, i)? * strides[axis]))?;
        self.rearrange(x, shape, elements)
    }

    /// The tensor whose `count` positions along `axis` are positions `source(i)` of `x`.
    pub fn pick_along(
        &mut self,
        x: &Operand,
        axis: usize,
        count: usize,
        source: impl Fn(usize) -> usize,
    ) -> Lowered<Operand> {
        let mut shape = x.shape.clone();
        shape[axis] = count;
        self.pick(x, shape, |along, i| Some(if along == axis { source(i) } else { i }))
    }

    /// The tensor whose axis `i` is axis `order[i]` of `x`.
    pub fn transpose(&mut self, x: &Operand, order: &[usize]) -> Lowered<Operand> {
        let shape: Vec<usize> = order.iter().map(|&axis| x.shape[axis]).collect();
        if order.iter().filter(|&&axis| x.shape[axis] != 1).is_sorted() {
            return Ok(x.reshaped(shape));
        }
        let strides = x.strides();
        let elements = self.table(&shape, |axis, i| Some(i * strides[order[axis]]))?;
        self.rearrange(x, shape, elements)
    }

    /// Undoes [`transpose`](Self::transpose) with the same `order`.
    pub fn transpose_back(&mut self, x: &Operand, order: &[usize]) -> Lowered<Operand> {
        let mut inverse = vec![0; order.len()];
        order.iter().enumerate().for_each(|(to, &from)| inverse[from] = to);
        self.transpose(x, &inverse)
    }

    /// Transposes each matrix in the last two axes.
    pub fn transpose_matrices(&mut self, x: &Operand) -> Lowered<Operand> {
        let mut order: Vec<usize> = (0..x.rank()).collect();
        order[x.rank().saturating_sub(2)..].reverse();
        self.transpose(x, &order)
    }

    /// Repeats `x` along its axes of size 1, and along new leading axes, to fill `shape`.
    pub fn broadcast(&mut self, x: &Operand, shape: &[usize]) -> Lowered<Operand> {
        require!(
            common_shape(&x.shape, shape)? == shape,
            "shape {:?} does not broadcast to {shape:?}",
            x.shape
        );
        if x.with_rank(shape.len()).shape == shape {
            return Ok(x.reshaped(shape));
        }
        let elements = self.broadcast_table(x, shape)?;
        self.rearrange(x, shape.to_vec(), elements)
    }

    /// For each element of `shape`, the element of `x` that is broadcast to it.
    pub fn broadcast_table(&mut self, x: &Operand, shape: &[usize]) -> Lowered<IndexMap> {
        let x = x.with_rank(shape.len());
        let strides = x.strides();
        self.table(shape, |axis, i| Some(if x.shape[axis] == 1 { 0 } else { i * strides[axis] }))
    }

    /// Broadcasts two tensors to their common shape.
    pub fn align(&mut self, a: &Operand, b: &Operand) -> Lowered<[Operand; 2]> {
        let shape = common_shape(&a.shape, &b.shape)?;
        Ok([self.broadcast(a, &shape)?, self.broadcast(b, &shape)?])
    }

    /// Joins one or more tensors along `axis`, which the first has.
    pub fn concatenate(&mut self, parts: &[&Operand], axis: usize) -> Lowered<Operand> {
        let mut shape = parts[0].shape.clone();
        for part in &parts[1..] {
            let fits = part.rank() == shape.len()
                && (0..shape.len()).all(|i| i == axis || part.shape[i] == shape[i]);
            require!(fits, "shapes {:?} and {:?} do not join", parts[0].shape, part.shape);
            shape[axis] += part.shape[axis];
        }
        self.budget.measure(&shape)?;
        let filled: Vec<&Operand> = parts.iter().copied().filter(|part| part.len() > 0).collect();
        match filled[..] {
            [] => return Ok(parts[0].reshaped(shape)),
            [only] => return Ok(only.clone()),
            _ => {}
        }
        let rows: usize = shape[..axis].iter().product();
        let lens: Vec<usize> = filled.iter().map(|part| part.len()).collect();
        let starts = lens.iter().scan(0, |end, len| Some(std::mem::replace(end, *end + len)));
        let parts: Vec<(usize, usize)> = starts.zip(lens.iter().map(|len| len / rows)).collect();
        let of_row = |row: usize| {
            parts.iter().flat_map(move |&(start, run)| {
                (start + row * run) as u32..(start + (row + 1) * run) as u32
            })
        };
        let elements = (0..rows).flat_map(of_row).collect();
        let inputs = (0..filled.len()).collect();
        self.emit(&filled, shape, Rearrange { inputs, elements })
    }
}

/// The shape that NumPy's rules broadcast both shapes to.
pub fn common_shape(a: &[usize], b: &[usize]) -> Lowered<Vec<usize>> {
    let (long, short) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let mut shape = long.to_vec();
    for (size, &other) in shape.iter_mut().rev().zip(short.iter().rev()) {
        require!(
            *size == other || *size == 1 || other == 1,
            "shapes {a:?} and {b:?} do not broadcast"
        );
        if *size == 1 {
            *size = other;
        }
    }
    Ok(shape)
}
