//! Any bytes, read as a store file, are refused or are written back the same.

#![no_main]

#[path = "../../cluster/src/server/store/record.rs"]
mod record;

use record::Record;
use ring::digest::{SHA256, digest};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The fuzzer would never find a checksum by itself.
    let sealed = [bytes, digest(&SHA256, bytes).as_ref()].concat();
    for file in [bytes, &sealed] {
        if let Ok(record) = Record::read(file, file.len() as u64) {
            let mut again = Vec::new();
            record.write(&mut again).unwrap();
            assert!(again == file);
        }
    }
});
