//! Matching what a user gives to a model's inputs.

use packshare_plan::Signature;

use super::error::{list, quote};
use super::input_data::{Content, InputData};
use super::samples::{Target, input_names};
use super::{Options, Result, Samples, columns, names, refuse};

/// Reads the samples of a model with `signature` from `sources`.
///
/// A source that names an input is for that input. One source may name none, and is then for all
/// the others: an archive or JSON object by its entries, or a table by its headings.
pub fn assemble(
    sources: &[InputData],
    signature: &Signature,
    options: &Options,
) -> Result<Samples> {
    options.check()?;
    let targets = Target::all(signature);
    let names: Vec<_> = targets.iter().map(|target| target.port.name.as_str()).collect();
    let source_of = assign(sources, &names)?;
    let several = targets.len() > 1;
    if several && options.rescales() && !sources.iter().any(InputData::is_pictures) {
        refuse!(
            "--pixel-range, --mean and --std apply only to images when a model has several \
             inputs; rescale the numbers before saving them"
        );
    }

    let (mut parts, unscaled) = (Vec::new(), options.without_rescaling());
    for (index, source) in sources.iter().enumerate() {
        let inputs: Vec<_> =
            (0..targets.len()).filter(|&input| source_of[input] == index).collect();
        let own: Vec<_> = inputs.iter().map(|&input| targets[input]).collect();
        let options = if several && !source.is_pictures() { &unscaled } else { options };
        let mut samples =
            read_source(source, &own, options).map_err(|error| source.blame(error))?;
        samples.iter_mut().for_each(|samples| source.sign(&mut samples.notes));
        parts.extend(inputs.into_iter().zip(samples));
    }
    parts.sort_by_key(|(input, _)| *input);
    let mut parts = parts.into_iter().map(|(_, samples)| samples);
    let Some(first) = parts.next() else { refuse!("the model takes no input") };
    parts.try_fold(first, Samples::join)
}

/// For each of the inputs called `names`, the position of its source.
pub(super) fn assign(sources: &[InputData], names: &[&str]) -> Result<Vec<usize>> {
    let (mut source_of, mut unnamed) = (vec![None; names.len()], None);
    let (index, all) = (names::Index::new(names), || list(names.iter().copied()));
    for (position, source) in sources.iter().enumerate() {
        let Some(name) = &source.input else {
            if unnamed.replace(position).is_some() {
                refuse!(
                    "two files are given with no input's name; put all samples in one file, or \
                     give each of the model's inputs ({}) as --input NAME=FILE",
                    all()
                );
            }
            continue;
        };
        let Some(input) = index.find(name)? else {
            refuse!("the model has no input {}; it takes {}", quote(name), all());
        };
        if source_of[input].replace(position).is_some() {
            refuse!("the input {} is given twice; put all its samples in one file", quote(name));
        }
    }
    let lacking = names.iter().zip(&source_of).filter(|(_, source)| source.is_none());
    let lacking: Vec<_> = lacking.map(|(&name, _)| name).collect();
    match (unnamed, lacking.is_empty()) {
        (None, false) => refuse!(
            "nothing is given for {}; add --input NAME=FILE for each of the model's inputs",
            list(lacking.into_iter())
        ),
        (Some(_), true) => refuse!("one file is left over, since each input is given by name"),
        _ => Ok(source_of.into_iter().filter_map(|source| source.or(unnamed)).collect()),
    }
}

/// The samples of each of the inputs that one source is for.
fn read_source(
    source: &InputData,
    targets: &[Target<'_>],
    options: &Options,
) -> Result<Vec<Samples>> {
    match (&source.content, targets) {
        (_, &[only]) => Ok(vec![source.samples(only, true, options)?]),
        (Content::Table(table), _) => table.samples_by_heading(targets, options),
        (Content::Columns(all), _) => columns::samples_by_heading(all, targets, options),
        (Content::Named(entries), _) => {
            let entry_names: Vec<_> = entries.iter().map(|entry| entry.name.as_str()).collect();
            let index = names::Index::new(&entry_names);
            let wanted = || targets.iter().map(|target| target.port.name.as_str());
            let found: Option<Vec<_>> =
                wanted().map(|name| index.matches(name).first().copied()).collect();
            names::check_distinct(wanted(), &found.unwrap_or_default())?;
            targets.iter().map(|&target| source.samples(target, false, options)).collect()
        }
        _ => refuse!(
            "it holds one input, but the model takes {}; give an .npz file with those names, \
             a table with those headings, or --input NAME=FILE for each",
            input_names(targets)
        ),
    }
}
