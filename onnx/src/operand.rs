//! A tensor of the model, as the importer knows it.

use super::element::Element;
use super::error::{Lowered, require};
use super::numbers::Numbers;
use packshare_model::graph::{Filters, Trained, Value};

#[derive(Clone)]
pub struct Operand {
    pub shape: Vec<usize>,
    pub element: Element,
    pub contents: Contents,
}

/// Where a tensor's elements are, in row-major order.
#[derive(Clone)]
pub enum Contents {
    /// Known at import: weights, and results of shape arithmetic.
    Constant(Numbers),
    /// Computed from the input.
    Data(Data),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Data {
    /// The result of a node of the graph.
    Shared(Value),
    /// The result of the step with this index, among those that the client computes.
    Clear(usize),
}

impl Operand {
    pub fn constant(shape: Vec<usize>, element: Element, values: Vec<f64>) -> Self {
        Self::of_filters(shape, element, values.into())
    }

    pub fn of_filters(shape: Vec<usize>, element: Element, filters: Filters) -> Self {
        Self { shape, element, contents: Contents::Constant(filters.into()) }
    }

    pub fn scalar(value: f64) -> Self {
        Self::constant(Vec::new(), Element::Float64, vec![value])
    }

    pub fn vector(element: Element, values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        Self::constant(vec![values.len()], element, values)
    }

    pub fn rank(&self) -> usize {
        self.shape.len()
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// The same elements under another shape with as many.
    pub fn reshaped(&self, shape: impl Into<Vec<usize>>) -> Self {
        let reshaped = Self { shape: shape.into(), ..self.clone() };
        debug_assert_eq!(reshaped.len(), self.len());
        reshaped
    }

    /// With axes of size 1 put in front until it has at least `rank`.
    pub fn with_rank(&self, rank: usize) -> Self {
        self.reshaped([&vec![1; rank.saturating_sub(self.rank())], &self.shape[..]].concat())
    }

    /// With a new axis of size 1 at `axis`.
    pub fn with_axis(&self, axis: usize) -> Self {
        self.reshaped([&self.shape[..axis], &[1], &self.shape[axis..]].concat())
    }

    fn numbers(&self) -> Option<&Numbers> {
        match &self.contents {
            Contents::Constant(numbers) => Some(numbers),
            Contents::Data(_) => None,
        }
    }

    pub fn is_constant(&self) -> bool {
        self.numbers().is_some()
    }

    /// The elements, if they are constant. This may copy them all, which [`filters`](Self::filters) never does.
    pub fn values(&self) -> Option<&[f64]> {
        Some(self.numbers()?.widened())
    }

    /// The same, as secret numbers of the graph.
    pub fn trained(&self) -> Option<Trained> {
        Some(self.numbers()?.widened().clone())
    }

    /// The elements in their own width, if they are constant.
    pub fn filters(&self) -> Option<&Filters> {
        Some(&self.numbers()?.stored)
    }

    /// If it is a constant whose type makes its elements whole numbers, a public bound on them.
    pub fn whole_bound(&self) -> Option<f64> {
        if self.element.is_float() { None } else { self.element.whole_bound(self.values()?) }
    }

    /// Rounds a constant as the model's own arithmetic would have: a size or a threshold can depend on that.
    pub fn round_to_its_type(&mut self) {
        let element = self.element;
        let Some(numbers) = self.numbers() else { return };
        let is_rounded = (numbers.stored.is_f32() && element == Element::Float32)
            || numbers.stored.all(|value| element.cast(value) == value);
        if !is_rounded {
            let rounded = numbers.widened().iter().map(|&value| element.cast(value));
            self.contents = Contents::Constant(Filters::from(Vec::from_iter(rounded)).into());
        }
    }

    /// The same elements, taken for another type.
    pub fn with_element(self, element: Element) -> Self {
        Self { element, ..self }
    }

    /// The node of the graph that holds it, if it is under sharing.
    pub fn node(&self) -> Option<Value> {
        match self.contents {
            Contents::Data(Data::Shared(value)) => Some(value),
            _ => None,
        }
    }

    pub fn is_clear(&self) -> bool {
        matches!(self.contents, Contents::Data(Data::Clear(_)))
    }

    /// The distance between neighbours along each axis.
    pub fn strides(&self) -> Vec<usize> {
        (1..=self.rank()).map(|next| self.shape[next..].iter().product()).collect()
    }
}

/// The position among `count` that `index` stands for, counting from the end if it is negative.
pub fn position(index: i64, count: usize, what: &str) -> Lowered<usize> {
    let count = count as i64;
    require!((-count..count).contains(&index), "{what} {index} is outside the {count} there are");
    Ok(index.rem_euclid(count) as usize)
}

/// The distinct axes among `rank` that `indices` stand for.
pub fn distinct_axes(indices: &[i64], rank: usize) -> Lowered<Vec<usize>> {
    let mut axes = Vec::new();
    for &index in indices {
        let axis = position(index, rank, "axis")?;
        require!(!axes.contains(&axis), "axis {index} is named twice");
        axes.push(axis);
    }
    Ok(axes)
}
