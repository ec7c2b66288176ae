//! Zip archives: NumPy's `.npz`, and the container of an `.xlsx` workbook.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, Cursor, Read, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::input_data::{Content, Entry};
use super::table::workbook_parts::PartCheck;
use super::table::{Table, workbook};
use super::{InputError, MAX_FILE_BYTES, Result, check_size, npy, refuse};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
/// The most entries in an archive or a JSON object.
pub(super) const MAX_ENTRIES: usize = 1 << 14;

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

fn damaged(cause: impl Display) -> InputError {
    let cause = packshare_plan::printable(&cause.to_string());
    InputError::Invalid(format!(
        "the .npz or .xlsx file is damaged or truncated ({cause}); save or copy it again"
    ))
}

pub(super) fn parse(bytes: &[u8]) -> Result<Content> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.len() > MAX_ENTRIES {
        refuse!("it is over the limit of {MAX_ENTRIES} entries");
    }
    if archive.decompressed_size().is_some_and(|size| size > MAX_FILE_BYTES.into()) {
        refuse!("unpacked, it is over the limit of {} GiB; split it", MAX_FILE_BYTES >> 30);
    }
    let mut room = MAX_FILE_BYTES;
    if archive.index_for_name("xl/workbook.xml").is_some() {
        let mut is_calculated = true;
        for index in 0..archive.len() {
            let name = archive.by_index_raw(index).map_err(damaged)?.name_raw().to_vec();
            let mut part = PartCheck::new(&String::from_utf8_lossy(&name));
            let unpacked = unpack(&mut archive, index, &mut room, &mut part);
            part.check().and(unpacked)?;
            is_calculated &= !part.asks_to_calculate();
        }
        return Ok(Content::Table(Table::Workbook(workbook::read(bytes, is_calculated)?)));
    }

    let (mut entries, mut elements) = (Vec::new(), 0);
    for index in 0..archive.len() {
        let mut file = Vec::new();
        let name = unpack(&mut archive, index, &mut room, &mut file)?;
        if let Some(name) = name.strip_suffix(".npy") {
            let array = npy::parse(&file);
            elements += array.as_ref().map_or(0, |array| array.elements.len());
            check_size(1, elements)?;
            entries.push(Entry::new(name.to_owned(), array));
        }
    }
    if entries.is_empty() {
        refuse!(
            "it is an archive other than .npz or .xlsx (such as .pt, .ods or .zip); \
             save arrays with numpy.savez, save a sheet as CSV, or unpack images into a folder"
        );
    }
    Ok(Content::Named(entries))
}

/// Unpacks an entry, takes its size from `room`, and returns its name.
fn unpack(
    archive: &mut Archive<'_>,
    index: usize,
    room: &mut u64,
    into: &mut dyn Write,
) -> Result<String> {
    let entry = archive.by_index(index).map_err(damaged)?;
    let (name, declared) = (String::from_utf8_lossy(entry.name_raw()).into_owned(), entry.size());
    *room = room.checked_sub(declared).ok_or_else(|| damaged("its sizes pass the limit"))?;
    // An entry may unpack to far more than it declares.
    match io::copy(&mut entry.take(declared + 1), into).map_err(damaged)? == declared {
        true => Ok(name),
        false => Err(damaged("an entry has the wrong size")),
    }
}

/// An `.npz` archive of these `.npy` files, each under its name. A repeated name is written once.
pub fn write_npz(arrays: &[(&str, Vec<u8>)]) -> io::Result<Vec<u8>> {
    let (mut archive, mut written) = (ZipWriter::new(Cursor::new(Vec::new())), HashSet::new());
    for (name, file) in arrays.iter().filter(|(name, _)| written.insert(*name)) {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .large_file(file.len() >= 1 << 31);
        archive.start_file(entry_name(name), options)?;
        archive.write_all(file)?;
    }
    Ok(archive.finish()?.into_inner())
}

/// Exporters put slashes in names, and NumPy keeps them. Only a name that would lead out of the
/// folder when the archive is unpacked, or that holds control characters, is spelled otherwise.
fn entry_name(name: &str) -> String {
    let mut name = packshare_plan::printable(name);
    if name.split(['/', '\\']).any(|part| part == "..") {
        name = name.replace('/', "%2f").replace('\\', "%5c");
    }
    name + ".npy"
}
