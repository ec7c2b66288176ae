//! A tensor of the model, as the importer knows it.

use std::sync::Arc;

use super::element::Element;
use super::error::{Lowered, require};
use packshare_model::graph::{Trained, Value};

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
    Constant(Arc<Vec<f64>>),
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
        Self { shape, element, contents: Contents::Constant(Arc::new(values)) }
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

    pub fn values(&self) -> Option<&[f64]> {
        match &self.contents {
            Contents::Constant(values) => Some(values),
            Contents::Data(_) => None,
        }
    }

    /// The elements, as secret numbers of the graph, if they are constant.
    pub fn trained(&self) -> Option<Trained> {
        match &self.contents {
            Contents::Constant(values) => Some(Trained(values.clone())),
            Contents::Data(_) => None,
        }
    }

    /// Rounds a constant as the model's own arithmetic would have: a size or a threshold can depend on that.
    pub fn round_to_its_type(&mut self) {
        let element = self.element;
        if let Contents::Constant(values) = &mut self.contents
            && values.iter().any(|&value| element.cast(value) != value)
        {
            Arc::make_mut(values).iter_mut().for_each(|value| *value = element.cast(*value));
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
