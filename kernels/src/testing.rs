//! What the tests of several crates share.

use std::io::Write;

/// Reports a test that this machine cannot run, on standard error and in the file that the
/// environment variable `PACKSHARE_NOT_RUN_LOG` names.
///
/// # Panics
///
/// If that file cannot be written, since the test would then pass unseen.
pub fn not_run(what_and_why: &str) {
    let line = format!("NOT RUN: {what_and_why}\n");
    // The test harness captures `eprintln!`, but not this.
    let _ = std::io::stderr().write_all(line.as_bytes());
    if let Some(path) = std::env::var_os("PACKSHARE_NOT_RUN_LOG") {
        let file = std::fs::File::options().create(true).append(true).open(path);
        file.and_then(|mut file| file.write_all(line.as_bytes()))
            .expect("cannot write to PACKSHARE_NOT_RUN_LOG");
    }
}
