//! Every form of an input gives the clean file's numbers, or a message that names the cause.

mod arrays;
mod formats;
mod labels;
mod pictures;
mod saved;
mod signatures;
mod tables;

use std::fmt::Debug;

use packshare_readers::{self as input, InputError, Options};

fn values(file: impl AsRef<[u8]>, shape: &[usize], options: &Options) -> Vec<Vec<f64>> {
    input::from_bytes(file.as_ref(), shape, options).unwrap().values
}

#[track_caller]
fn assert_says<T: Debug>(result: Result<T, InputError>, cause: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(cause), "{message:?} lacks {cause:?}");
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, shape: &[usize], cause: &str) {
    assert_says(input::from_bytes(file.as_ref(), shape, &Options::default()), cause);
}

#[test]
fn other_kinds_of_file_are_named() {
    assert_refused(b"\x08\x08\x12\x07pytorch", &[1, 4], "swapped");
    assert_refused(b"PK\x03\x04", &[1, 4], ".npz");
    assert_refused(b"GIF89a", &[1, 4], "convert it to PNG");
    assert_refused(b"\x7fELF\x02", &[1, 4], "neither");
    assert_refused(b"", &[1, 4], "empty");
}

#[test]
fn a_path_stays_on_one_line() {
    let error = input::read("a\nb\x1b.csv".as_ref(), &[1], &Options::default());
    assert_says(error, "cannot read a\\u000ab\\u001b.csv");
    let error = InputError::Invalid("no".into()).in_file("a\nb".as_ref());
    assert_eq!(error.to_string(), "a\\u000ab: no");
}

#[test]
fn a_huge_file_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(input::MAX_FILE_BYTES + 1).unwrap();
    assert_says(input::read(file.path(), &[1], &Options::default()), "over the limit");
}

#[test]
fn damage_to_any_byte_never_panics_or_gives_a_wrong_length() {
    let mut random = fastrand::Rng::with_seed(1);
    let table = b"a;b;c;d\n1,5;2;\"3\";4\n".to_vec();
    let mut files = vec![arrays::zeros(&[1, 4]), pictures::grey_png(), pictures::jpeg(1), table];
    files.extend([formats::npz(), formats::tensor(2, 0x4a, &[1; 6]), b"{\"a\": [1,2,3,4]}".into()]);
    files.extend(pictures::other_formats());
    let tiffs = ["palette-big", "fill-order-little", "planes", "LA-lzw", "big"];
    files.extend(tiffs.map(|name| saved::file(&format!("images/{name}.tif")).to_vec()));
    files.push(b"a,b,c,d,e\n1,2,3,4,\"\xc3\xa9\n\"\"x\"\n".to_vec());
    files.push(formats::workbook(&[&[("A1", "a"), ("A2", "1")]]));
    for file in files {
        for _ in 0..1000 {
            let mut damaged = file.clone();
            damaged[random.usize(..file.len())] = random.u8(..);
            damaged.truncate(random.usize(..4 * file.len()));
            if let Ok(samples) = input::from_bytes(&damaged, &[1, 4], &Options::default()) {
                assert!(samples.values.iter().all(|sample| sample.len() == 4));
            }
        }
    }
}
