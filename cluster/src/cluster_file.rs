//! The cluster file: who the parties are, and who may publish and query.

use std::path::Path;
use std::str::FromStr;

use packshare_core::{Error, ErrorKind, Result};
use packshare_net::PublicKey;
use packshare_protocol::Scheme;
use serde::Deserialize;
use toml::Spanned;

use super::address::Address;
use super::key::{SECRET_MARK, parse_public};
use super::{Key, text};

pub(super) const FORMAT: u32 = 1;

/// A parsed and checked cluster file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cluster {
    threshold: usize,
    pub(super) parties: Vec<Member>,
    pub(super) owners: Vec<PublicKey>,
    pub(super) clients: Vec<PublicKey>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Member {
    pub address: Address,
    pub key: PublicKey,
}

/// What a key is listed as.
#[derive(Debug, Clone)]
#[doc(hidden)]
pub enum Role {
    Party(Address),
    Owner,
    Client,
}

impl Role {
    /// The lines that give `key` this role in a cluster file.
    pub fn entry(&self, key: &Key) -> String {
        let key = key.public();
        match self {
            Self::Party(address) => {
                format!("[[party]]\naddress = \"{address}\"\nkey = \"{key}\"\n")
            }
            Self::Owner => format!("[[owner]]\nkey = \"{key}\"\n"),
            Self::Client => format!("[[client]]\nkey = \"{key}\"\n"),
        }
    }
}

#[derive(Deserialize)]
struct Versioned {
    format: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(rename = "format")]
    _format: Option<u32>,
    threshold: Spanned<usize>,
    #[serde(default)]
    party: Vec<PartyEntry>,
    #[serde(default)]
    owner: Vec<UserEntry>,
    #[serde(default)]
    client: Vec<UserEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PartyEntry {
    address: Spanned<String>,
    key: Spanned<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UserEntry {
    key: Spanned<String>,
}

/// What is wrong, and at which byte of the file.
struct Fault(Option<usize>, String);

impl Fault {
    fn at<T>(value: &Spanned<T>, message: impl ToString) -> Self {
        Self(Some(value.span().start), message.to_string())
    }
}

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Self {
        let offset = error.span().filter(|span| span.end > 0).map(|span| span.start);
        let message =
            error.message().replace("a sequence", "entries in double brackets, as in [[party]]");
        let plain = |message: String, name| message.replace(name, "expected a whole number");
        Self(offset, ["expected u32", "expected usize"].into_iter().fold(message, plain))
    }
}

impl Cluster {
    /// Reads a cluster file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::parse_named(&text::read(path)?, &path.display().to_string())
    }

    /// The number of parties.
    pub fn parties(&self) -> usize {
        self.parties.len()
    }

    /// How many parties may collude without learning anything.
    pub fn threshold(&self) -> usize {
        self.threshold
    }

    #[doc(hidden)]
    pub fn scheme(&self) -> Scheme {
        Scheme::new(self.parties(), self.threshold).expect("checked when the file was read")
    }

    #[doc(hidden)]
    pub fn address(&self, party: usize) -> &str {
        self.parties[party].address.as_str()
    }

    /// How many parties are sure to share this machine.
    #[doc(hidden)]
    pub fn parties_on_loopback(&self) -> usize {
        self.parties.iter().filter(|party| party.address.is_loopback()).count()
    }

    pub(super) fn party_with(&self, key: &PublicKey) -> Option<usize> {
        self.parties.iter().position(|party| party.key == *key)
    }

    fn parse_named(text: &str, source: &str) -> Result<Self> {
        Self::parse(text).map_err(|Fault(offset, message)| {
            let line = |offset| text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
            let place = offset.map(|offset| format!(", line {}", line(offset))).unwrap_or_default();
            Error::new(ErrorKind::Settings, format!("{source}{place}: {message}"))
        })
    }

    fn parse(text: &str) -> Result<Self, Fault> {
        // Checked first, because other messages quote the file.
        if let Some(offset) = text.find(SECRET_MARK) {
            let message = "this is a secret key; a cluster file has only what `keygen` prints";
            return Err(Fault(Some(offset), message.into()));
        }
        if let Versioned { format: Some(format) } = toml::from_str(text)?
            && format != FORMAT
        {
            let message =
                format!("format {format} is unknown to this release, which reads {FORMAT}");
            return Err(Fault(None, message));
        }
        let document: Document = toml::from_str(text)?;
        let mut parties: Vec<Member> = Vec::new();
        for entry in &document.party {
            let address = entry.address.get_ref().parse();
            let address = address.map_err(|why| Fault::at(&entry.address, why))?;
            let key = public_key(&entry.key)?;
            if let Some(twin) = parties.iter().position(|p| p.key == key || p.address == address) {
                let same_key = parties[twin].key == key;
                let (what, value) =
                    if same_key { ("key", &entry.key) } else { ("address", &entry.address) };
                let message = format!("party {} has this {what} too; each needs its own", twin + 1);
                return Err(Fault::at(value, message));
            }
            parties.push(Member { address, key });
        }
        let threshold = *document.threshold.get_ref();
        Scheme::new(parties.len(), threshold).map_err(|why| Fault(None, why.to_string()))?;
        let keys = |entries: &[UserEntry]| -> Result<Vec<_>, Fault> {
            entries.iter().map(|entry| public_key(&entry.key)).collect()
        };
        Ok(Self {
            threshold,
            parties,
            owners: keys(&document.owner)?,
            clients: keys(&document.client)?,
        })
    }
}

fn public_key(text: &Spanned<String>) -> Result<PublicKey, Fault> {
    let form = "a key is `ed25519:` and 64 hexadecimal digits; copy it as `keygen` printed it";
    parse_public(text.get_ref()).ok_or_else(|| Fault::at(text, form))
}

impl FromStr for Cluster {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse_named(text, "the cluster file")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> String {
        let party = |n| format!("[[party]]\naddress = \"h:{n}\"\nkey = \"ed25519:{n:064}\"\n");
        format!("threshold = 1\n{}{}{}", party(1), party(2), party(3))
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        assert_eq!(sample().parse::<Cluster>().unwrap().parties(), 3);
        for (from, to, expected) in [
            ("h:2", "h:1", "line 6: party 1 has this address too"),
            ("03\"", "02\"", "line 10: party 2 has this key too"),
            ("03\"", "3\"", "line 10: a key is"),
            ("h:3", "h", "line 9: \"h\" is not an address"),
            ("address = \"h:1", "adress = \"h:1", "line 3: unknown field `adress`"),
            ("threshold = 1", "threshold = '1'", "expected a whole number"),
            ("threshold = 1", "", "missing field `threshold`"),
            ("threshold = 1", "threshold = 2", "threshold"),
            ("threshold = 1", "format = 2\nnew = 1", "format 2 is unknown"),
            ("threshold = 1", "threshold = 1\n[owner]", "double brackets"),
            ("h:1", "packshare-secret-key-1:abcdef", "line 3: this is a secret key"),
        ] {
            let error = sample().replace(from, to).parse::<Cluster>().unwrap_err().to_string();
            assert!(error.contains(expected) && !error.contains("abcdef"), "{error}");
        }
    }

    #[test]
    fn files_from_other_editors_read_the_same() {
        let text = sample().replace('\n', "\r\n");
        let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let legacy = [b"# Z\xfcrich\n", text.as_bytes()].concat();
        let pasted = sample().replace('\n', "\r").replace(' ', "\u{a0}").into_bytes();
        for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, legacy, pasted] {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, bytes).unwrap();
            assert_eq!(Cluster::read(&file).unwrap(), sample().parse().unwrap());
        }
    }
}
