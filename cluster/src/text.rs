//! The small text files that people edit and pass around, and hexadecimal.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};

use crate::key::SECRET_MARK;

const MAX_BYTES: u64 = 1 << 20;

/// Reads UTF-8, or UTF-16 with a byte-order mark. A comment in a legacy code page does no harm,
/// and a name in one is refused later.
pub(super) fn read(path: &Path) -> Result<String> {
    if path.to_string_lossy().contains(SECRET_MARK) && !path.exists() {
        // The usual message would repeat the secret.
        let problem = "a secret key was given in place of a file's path; name the key's file";
        return Err(Error::new(ErrorKind::Settings, problem));
    }
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::file("read", path, cause))?;
    let refuse =
        |why| Err(Error::new(ErrorKind::Settings, format!("{} {why}", printable_path(path))));
    if bytes.len() as u64 > MAX_BYTES {
        return refuse("is over 1 MiB, the limit for a key or cluster file; check the path");
    }
    let text = encoding_rs::UTF_8.decode(&bytes).0;
    if text.contains('\0') {
        return refuse("is not text; check the path, or save it as UTF-8");
    }
    // Entries arrive by mail and chat, which swap spaces and line ends for look-alikes.
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}

pub(super) fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(super) fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let digits: Vec<u32> = text.chars().map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect::<Vec<_>>().try_into().ok()
}
