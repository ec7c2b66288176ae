//! Taking the sizes of a model's dynamic axes from its input.

use super::assemble::assign;
use super::error::quote;
use super::input_data::{Content, InputData, entry_for};
use super::{Channels, Options, Result, columns, picture, refuse, shape_text};

/// An input's name and declared shape, in which a dynamic axis has no size.
pub type Declared<'a> = (&'a str, &'a [Option<usize>]);

/// The name and shape of each of the `inputs` that has a dynamic axis beyond its first.
/// A dynamic first axis is the batch, and gets the size 1.
pub fn dynamic_shapes(
    sources: &[InputData],
    inputs: &[Declared<'_>],
    options: &Options,
) -> Result<Vec<(String, Vec<usize>)>> {
    let names: Vec<_> = inputs.iter().map(|&(name, _)| name).collect();
    let source_of = assign(sources, &names)?;
    let mut shapes = Vec::new();
    for (&(name, declared), &index) in inputs.iter().zip(&source_of) {
        if declared.iter().skip(1).any(Option::is_none) {
            let alone = source_of.iter().filter(|&&other| other == index).count() == 1;
            let shape = shape_in(&sources[index], (name, declared), alone, options);
            shapes.push((name.to_owned(), shape.map_err(|error| sources[index].blame(error))?));
        }
    }
    Ok(shapes)
}

fn shape_in(
    source: &InputData,
    (name, declared): Declared<'_>,
    alone: bool,
    options: &Options,
) -> Result<Vec<usize>> {
    let given = match &source.content {
        Content::Array(array) => array.shape.clone(),
        Content::Named(entries) => entry_for(entries, name, alone)?.array()?.shape.clone(),
        Content::Columns(all) => columns::matrix(all, options)?.shape,
        Content::Table(table) => table.size(options)?.to_vec(),
        Content::Picture(bytes) => picture_axes(picture::size(bytes)?, declared, options),
        Content::Folder(path) => picture_axes(picture::size_in_folder(path)?, declared, options),
    };
    let Some(shape) = align(&given, declared) else {
        let size = |size: &Option<usize>| size.map_or("?".to_owned(), |size| size.to_string());
        refuse!(
            "it is {}, which does not settle the shape {} of the input {}; \
             give it with all those axes, or add --input-shape",
            shape_text(&given),
            declared.iter().map(size).collect::<Vec<_>>().join("×"),
            quote(name)
        );
    };
    Ok(shape)
}

/// The axes of the array that an image of this height and width becomes.
fn picture_axes(
    [height, width]: [usize; 2],
    declared: &[Option<usize>],
    options: &Options,
) -> Vec<usize> {
    let is_colour = |size: usize, order| {
        matches!(size, 1 | 3 | 4) && options.channels.is_none_or(|given| given == order)
    };
    match *declared {
        [.., Some(count), _, _] if is_colour(count, Channels::First) => vec![count, height, width],
        [.., _, _, Some(count)] if is_colour(count, Channels::Last) => vec![height, width, count],
        _ => vec![height, width],
    }
}

/// The `declared` shape with the sizes of `given`, which may lack the batch axis, the axes that are
/// fixed at 1, or both.
fn align(given: &[usize], declared: &[Option<usize>]) -> Option<Vec<usize>> {
    let (batch, item) = declared.split_first()?;
    let attempt = |has_batch: bool, has_ones: bool| {
        let mut sizes = given.iter().copied().skip(has_batch.into());
        let mut shape = vec![batch.unwrap_or(1)];
        for &fixed in item {
            let size = if fixed == Some(1) && !has_ones { 1 } else { sizes.next()? };
            shape.push(Some(size).filter(|&size| fixed.is_none_or(|fixed| fixed == size))?);
        }
        sizes.next().is_none().then_some(shape)
    };
    let forms = [(true, true), (false, true), (true, false), (false, false)];
    forms.into_iter().find_map(|(has_batch, has_ones)| attempt(has_batch, has_ones))
}
