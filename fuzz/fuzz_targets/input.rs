//! Any bytes, read as an array, table or image, are refused or give finite samples of the right size.

#![no_main]

use packshare_model::input::{Options, from_bytes};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for shape in [&[1, 3][..], &[1, 1, 4, 4]] {
        match from_bytes(bytes, shape, &Options::default()) {
            Err(error) => {
                assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n'));
            }
            Ok(samples) => {
                assert!(!samples.values.is_empty());
                for sample in &samples.values {
                    assert_eq!(sample.len(), shape.iter().product());
                    assert!(sample.iter().all(|value| value.is_finite()));
                }
            }
        }
    }
});
