//! A data frame: columns that have headings and are typed already, so that no cell is parsed.

use super::array::{Array, Elements, element_count};
use super::error::{list, quote};
use super::input_data::Entry;
use super::samples::Target;
use super::{Options, Result, Samples, names, refuse, shape_text};

fn headings(columns: &[Entry]) -> Vec<&str> {
    columns.iter().map(|column| column.name.as_str()).collect()
}

/// The samples of the only input that the frame is for: the column with its name, or else all.
pub(super) fn samples(columns: &[Entry], target: Target<'_>, options: &Options) -> Result<Samples> {
    let is_named = !names::Index::new(&headings(columns)).matches(&target.port.name).is_empty();
    if is_named && target.port.elements() == 1 {
        return Ok(samples_by_heading(columns, &[target], options)?.remove(0));
    }
    let (matrix, len) = (matrix(columns, options)?, target.port.elements());
    let width = matrix.shape[1];
    // As an array, one column could pass for one row.
    if width != len && target.shape().last() != Some(&width) {
        refuse!(
            "it has {width} column(s), but the model takes {}; select the model's columns in \
             their order, or leave others out with --skip-columns",
            shape_text(target.shape())
        );
    }
    matrix.samples(target, options)
}

/// The samples of each of `targets`, from the column that has its name.
pub(super) fn samples_by_heading(
    columns: &[Entry],
    targets: &[Target<'_>],
    options: &Options,
) -> Result<Vec<Samples>> {
    let (headings, wanted) = (headings(columns), || targets.iter().map(|x| x.port.name.as_str()));
    let index = names::Index::new(&headings);
    let lacking: Vec<_> = wanted().filter(|name| index.matches(name).is_empty()).collect();
    if !lacking.is_empty() {
        refuse!(
            "the table has no column {}, only {}",
            list(lacking.into_iter()),
            list(headings.into_iter())
        );
    }
    let positions = wanted().filter_map(|name| index.find(name).transpose());
    let positions = positions.collect::<Result<Vec<_>>>()?;
    names::check_distinct(wanted(), &positions)?;
    let read = |(&target, position): (&Target<'_>, usize)| {
        let column = &columns[position];
        if target.port.elements() != 1 {
            refuse!(
                "a table gives each input one column, but the model's input {} is {}; \
                 give each input by its name",
                quote(&target.port.name),
                shape_text(target.shape())
            );
        }
        let samples = column.array()?.samples(target, options).and_then(|samples| {
            let mut rows = samples.values.iter().enumerate();
            rows.try_for_each(|(row, sample)| target.check(row, sample)).map(|()| samples)
        });
        samples.map_err(|error| error.within(format_args!("the column {}", quote(&column.name))))
    };
    targets.iter().zip(positions).map(read).collect()
}

/// All columns but the skipped ones, side by side.
pub(super) fn matrix(columns: &[Entry], options: &Options) -> Result<Array> {
    let (index, mut kept) = (names::Index::new(&headings(columns)), vec![true; columns.len()]);
    for name in &options.skip_columns {
        let by_number = name.parse().ok().filter(|number| (1..=columns.len()).contains(number));
        match index.find(name)?.or(by_number.map(|number: usize| number - 1)) {
            Some(position) => kept[position] = false,
            None => refuse!(
                "it has no column {}; give --skip-columns a heading, or 1 to {}",
                quote(name),
                columns.len()
            ),
        }
    }
    let (mut numbers, mut texts, mut first_text, mut rows) = (Vec::new(), Vec::new(), None, None);
    for (column, _) in columns.iter().zip(kept).filter(|(_, kept)| *kept) {
        let elements = &column.array()?.elements;
        if *rows.get_or_insert(elements.len()) != elements.len() {
            refuse!("the column {} differs from the first in length", quote(&column.name));
        }
        match elements {
            Elements::Numbers(values) | Elements::Bytes(values) => numbers.push(values),
            Elements::Texts(values) => {
                first_text.get_or_insert(&column.name);
                texts.push(values);
            }
        }
    }
    let Some(rows) = rows else { refuse!("the table has no columns") };
    let shape = vec![rows, numbers.len() + texts.len()];
    element_count(&shape, first_text.is_some())?;
    let elements = match first_text {
        None => Elements::Numbers(by_rows(&numbers, rows)),
        Some(_) if numbers.is_empty() => Elements::Texts(by_rows(&texts, rows)),
        Some(name) => refuse!(
            "the column {} holds text and others hold numbers, but all are for one input; \
             leave it out with --skip-columns",
            quote(name)
        ),
    };
    Array::new(shape, elements)
}

fn by_rows<T: Clone>(columns: &[&Vec<T>], rows: usize) -> Vec<T> {
    (0..rows).flat_map(|row| columns.iter().map(move |column| column[row].clone())).collect()
}
