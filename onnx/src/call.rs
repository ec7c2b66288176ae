//! One node's inputs and attributes, as an operator reads them.

use std::path::Path;

use packshare_plan::text_code;
use prost::bytes::Bytes;

use super::element::Element;
use super::error::{Lowered, require};
use super::limits::{check_rank, sizes};
use super::operand::{Operand, position};
use super::proto::{AttributeKind, AttributeProto, NodeProto};

pub struct Call<'m> {
    pub node: &'m NodeProto,
    /// `None` for an optional input that is left out.
    pub inputs: Vec<Option<Operand>>,
    /// The model's version of the standard operators.
    pub opset: i64,
    /// Where external data may be.
    pub folder: Option<&'m Path>,
}

impl Call<'_> {
    pub fn optional(&self, index: usize) -> Option<&Operand> {
        self.inputs.get(index)?.as_ref()
    }

    pub fn input(&self, index: usize) -> Lowered<&Operand> {
        self.optional(index).ok_or_else(|| format!("its input {} is missing", index + 1))
    }

    /// All the inputs, of which there is at least one.
    pub fn all(&self) -> Lowered<Vec<&Operand>> {
        (0..self.inputs.len().max(1)).map(|index| self.input(index)).collect()
    }

    /// An input to arithmetic. Integers would wrap and truncate, which shared values do not.
    pub fn real(&self, index: usize) -> Lowered<&Operand> {
        let x = self.input(index)?;
        require!(
            x.element.is_float() || x.is_constant(),
            "arithmetic on integer data is not supported; cast the input to float first"
        );
        Ok(x)
    }

    /// An input that must not depend on the model's input.
    pub fn constant(&self, index: usize) -> Lowered<&[f64]> {
        Ok(self.weights(index)?.values().unwrap_or_default())
    }

    /// The same, with no look at its elements.
    pub fn weights(&self, index: usize) -> Lowered<&Operand> {
        let x = self.input(index)?;
        require!(
            x.is_constant(),
            "its input {} depends on the model's input, but must be a constant",
            index + 1
        );
        Ok(x)
    }

    /// A constant input with one element.
    pub fn single(&self, index: usize) -> Lowered<f64> {
        let &[value] = self.constant(index)? else {
            return Err(format!("its input {} must have one element", index + 1));
        };
        Ok(value)
    }

    /// A constant input of sizes or indices. These become part of the public structure.
    pub fn integers(&self, index: usize) -> Lowered<Vec<i64>> {
        let values = self.constant(index)?;
        require!(
            !self.input(index)?.element.is_float(),
            "its input {} must be integers",
            index + 1
        );
        Ok(values.iter().map(|&value| value as i64).collect())
    }

    /// A constant input with one size for each axis.
    pub fn shape(&self, index: usize) -> Lowered<Vec<usize>> {
        check_rank(self.input(index)?.len())?;
        sizes(&self.integers(index)?, "its sizes")
    }

    /// Integers that older opsets give as an attribute, and newer ones as an input.
    pub fn setting(&self, name: &str, index: usize) -> Lowered<Option<Vec<i64>>> {
        match self.optional(index) {
            Some(_) => self.integers(index).map(Some),
            None => Ok(self.ints(name)?.map(<[i64]>::to_vec)),
        }
    }

    fn attribute(&self, name: &str, kind: AttributeKind) -> Lowered<Option<&AttributeProto>> {
        let attribute = self.node.find_attribute(name);
        require!(
            attribute.is_none_or(|found| found.kind == kind as i32 || found.kind == 0),
            "its attribute {name} must be of type {kind:?}"
        );
        Ok(attribute)
    }

    pub fn int(&self, name: &str) -> Lowered<Option<i64>> {
        Ok(self.attribute(name, AttributeKind::Int)?.map(|found| found.int))
    }

    pub fn flag(&self, name: &str, default: bool) -> Lowered<bool> {
        Ok(self.int(name)?.map_or(default, |value| value != 0))
    }

    /// The attribute `axis`, among `rank` axes.
    pub fn axis(&self, default: i64, rank: usize) -> Lowered<usize> {
        position(self.int("axis")?.unwrap_or(default), rank, "axis")
    }

    pub fn ints(&self, name: &str) -> Lowered<Option<&[i64]>> {
        Ok(self.attribute(name, AttributeKind::Ints)?.map(|found| &found.ints[..]))
    }

    pub fn float(&self, name: &str) -> Lowered<Option<f64>> {
        let value = self.attribute(name, AttributeKind::Float)?.map(|found| found.float);
        require!(!value.is_some_and(f32::is_nan), "its attribute {name} is NaN");
        Ok(value.map(f64::from))
    }

    /// A list of floats, as a constant with one axis.
    pub fn floats(&self, name: &str) -> Lowered<Option<Operand>> {
        let Some(found) = self.attribute(name, AttributeKind::Floats)? else { return Ok(None) };
        Ok(Some(Operand::vector(Element::Float32, found.floats.iter().map(|&x| x.into()))))
    }

    /// A list of strings, as a constant of their codes with one axis.
    pub fn texts(&self, name: &str) -> Lowered<Option<Operand>> {
        let Some(found) = self.attribute(name, AttributeKind::Strings)? else { return Ok(None) };
        Ok(Some(Operand::vector(Element::Text, found.strings.iter().map(|text| text_code(text)))))
    }

    pub fn strings(&self, name: &str) -> Lowered<Option<&[Bytes]>> {
        Ok(self.attribute(name, AttributeKind::Strings)?.map(|found| &found.strings[..]))
    }

    /// A string attribute, which is empty if it is absent.
    pub fn text(&self, name: &str) -> Lowered<&[u8]> {
        Ok(self.attribute(name, AttributeKind::String)?.map_or(&[], |found| &found.string))
    }
}

/// The reason to give for a required attribute or input that is absent.
pub fn missing(name: &str) -> String {
    format!("it lacks its {name}")
}
