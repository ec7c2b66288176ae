//! The cluster file: who the parties are, and who may publish and query.

use std::collections::HashMap;
use std::path::Path;
use std::str::FromStr;

use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};
use packshare_net::PublicKey;
use packshare_protocol::Scheme;
use serde::Deserialize;
use toml::Spanned;

use super::address::Address;
use super::key::{SECRET_MARK, parse_public};
use super::name::check_entry_name;
use super::{Key, text};

pub(super) const FORMAT: u32 = 1;
pub(super) const MAX_REPLICAS: usize = 64;

/// A parsed and checked cluster file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cluster {
    threshold: usize,
    spare: usize,
    pub(super) parties: Vec<PartyEntry>,
    pub(super) owners: Vec<UserEntry>,
    pub(super) clients: Vec<UserEntry>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct PartyEntry {
    /// One for each replica.
    pub addresses: Vec<Address>,
    pub key: PublicKey,
    pub name: Option<String>,
}

/// An owner or a client.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct UserEntry {
    pub key: PublicKey,
    pub name: Option<String>,
}

/// What a key is listed as.
#[derive(Debug, Clone)]
pub enum Role {
    /// With the address of each replica.
    Party(Vec<Address>),
    /// One who may publish.
    Owner,
    /// One who may query.
    Client,
}

impl Role {
    /// The lines that give `key` this role in a cluster file.
    pub fn entry(&self, key: &Key, name: Option<&str>) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let (table, addresses) = match self {
            Self::Party(addresses) => ("party", &addresses[..]),
            Self::Owner => ("owner", &[][..]),
            Self::Client => ("client", &[][..]),
        };
        let name = name.map(|name| format!("name = {}\n", quoted(name))).unwrap_or_default();
        let addresses: Vec<_> = addresses.iter().map(|address| quoted(address.as_str())).collect();
        let addresses = match &addresses[..] {
            [] => String::new(),
            [address] => format!("address = {address}\n"),
            several => format!("addresses = [{}]\n", several.join(", ")),
        };
        format!("[[{table}]]\n{name}{addresses}key = \"{}\"\n", key.public())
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
    threshold: usize,
    #[serde(default)]
    spare: usize,
    #[serde(default)]
    party: Vec<PartyText>,
    #[serde(default)]
    owner: Vec<UserText>,
    #[serde(default)]
    client: Vec<UserText>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PartyText {
    address: Option<Spanned<String>>,
    #[serde(default)]
    addresses: Vec<Spanned<String>>,
    key: Spanned<String>,
    name: Option<Spanned<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct UserText {
    key: Spanned<String>,
    name: Option<Spanned<String>>,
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
        Self::parse_named(&text::read(path)?, &printable_path(path))
    }

    /// The number of parties.
    pub fn parties(&self) -> usize {
        self.parties.len()
    }

    /// How many parties may collude without learning anything.
    pub fn threshold(&self) -> usize {
        self.threshold
    }

    /// How many parties may be missing while the others answer.
    pub fn spare(&self) -> usize {
        self.spare
    }

    /// How many servers each party runs.
    pub fn replicas(&self) -> usize {
        self.parties[0].addresses.len()
    }

    /// How many parties compute a query together.
    pub(super) fn group_size(&self) -> usize {
        self.parties() - self.spare
    }

    pub(crate) fn scheme(&self) -> Scheme {
        Scheme::with_spares(self.parties(), self.threshold, self.spare)
            .expect("checked when the file was read")
    }

    /// Both indices count from 0.
    pub(crate) fn address(&self, replica: usize, party: usize) -> &str {
        self.parties[party].addresses[replica].as_str()
    }

    /// Every listed key, with its name.
    pub(super) fn entries(&self) -> impl Iterator<Item = (PublicKey, Option<&str>)> {
        let parties = self.parties.iter().map(|party| (party.key, party.name.as_deref()));
        let users = self.owners.iter().chain(&self.clients);
        parties.chain(users.map(|user| (user.key, user.name.as_deref())))
    }

    pub(super) fn is_owner(&self, key: &PublicKey) -> bool {
        self.owners.iter().any(|owner| owner.key == *key)
    }

    pub(super) fn is_client(&self, key: &PublicKey) -> bool {
        self.clients.iter().any(|client| client.key == *key)
    }

    pub(super) fn name_of(&self, key: &PublicKey) -> Option<&str> {
        self.entries().find_map(|(listed, name)| name.filter(|_| listed == *key))
    }

    /// The key's name, or else its fingerprint.
    pub(super) fn describe(&self, key: &PublicKey) -> String {
        self.name_of(key).map_or_else(|| key.fingerprint(), Into::into)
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
        let (mut parties, mut names) = (Vec::new(), Names::default());
        for entry in &document.party {
            parties.push(party_entry(entry, &parties, &mut names)?);
        }
        let Document { threshold, spare, .. } = document;
        Scheme::with_spares(parties.len(), threshold, spare)
            .map_err(|why| Fault(None, why.to_string()))?;
        let mut user = |entry: &UserText| {
            let key = public_key(&entry.key)?;
            Ok::<_, Fault>(UserEntry { key, name: names.claim(entry.name.as_ref(), key)? })
        };
        let owners = document.owner.iter().map(&mut user).collect::<Result<_, _>>()?;
        let clients = document.client.iter().map(&mut user).collect::<Result<_, _>>()?;
        Ok(Self { threshold, spare, parties, owners, clients })
    }
}

/// The names so far. Each stands for one key, which may have it in several entries.
#[derive(Default)]
struct Names(HashMap<String, PublicKey>);

impl Names {
    fn claim(
        &mut self,
        text: Option<&Spanned<String>>,
        key: PublicKey,
    ) -> Result<Option<String>, Fault> {
        let Some(text) = text else { return Ok(None) };
        let name = check_entry_name(text.get_ref()).map_err(|why| Fault::at(text, why))?;
        if *self.0.entry(name.clone()).or_insert(key) != key {
            return Err(Fault::at(text, "another key has this name too; each needs its own"));
        }
        Ok(Some(name))
    }
}

fn party_entry(
    entry: &PartyText,
    earlier: &[PartyEntry],
    names: &mut Names,
) -> Result<PartyEntry, Fault> {
    let texts = match (&entry.address, &entry.addresses[..]) {
        (Some(address), []) => std::slice::from_ref(address),
        (None, several) if (1..=MAX_REPLICAS).contains(&several.len()) => several,
        _ => {
            let rule =
                format!("a party needs either `address`, or `addresses` with up to {MAX_REPLICAS}");
            return Err(Fault::at(&entry.key, rule));
        }
    };
    let shared =
        |what, twin: usize| format!("party {} has this {what} too; each needs its own", twin + 1);
    let mut addresses: Vec<Address> = Vec::new();
    for text in texts {
        let address = text.get_ref().parse().map_err(|why| Fault::at(text, why))?;
        let twin = earlier
            .iter()
            .map(|party| &party.addresses)
            .chain([&addresses])
            .position(|taken| taken.contains(&address));
        if let Some(twin) = twin {
            return Err(Fault::at(text, shared("address", twin)));
        }
        addresses.push(address);
    }
    if let Some(first) = earlier.first().filter(|first| first.addresses.len() != addresses.len()) {
        let rule = format!(
            "every party needs one address for each replica, and party 1 has {}",
            first.addresses.len()
        );
        return Err(Fault::at(&texts[0], rule));
    }
    let key = public_key(&entry.key)?;
    if let Some(twin) = earlier.iter().position(|party| party.key == key) {
        return Err(Fault::at(&entry.key, shared("key", twin)));
    }
    Ok(PartyEntry { addresses, key, name: names.claim(entry.name.as_ref(), key)? })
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
            ("threshold = 1", "threshold = 1\nspare = 1", "spare"),
            ("threshold = 1", "threshold = 1\nspare = -1", "line 2"),
            ("address = \"h:2\"", "", "line 7: a party needs either `address`"),
            ("address = \"h:2\"", "addresses = ['h:2', 'h:4']", "line 6: every party needs one"),
            ("address = \"h:1\"", "addresses = ['h:1', 'h:1']", "line 3: party 1 has this address"),
            ("address", "name = 'a'\naddress", "line 7: another key has this name"),
            ("address", "name = 'a '\naddress", "line 3: a name is"),
            ("address", "name = 'Z\u{fffd}'\naddress", "line 3: this name is in another encoding"),
            ("threshold = 1", "format = 2\nnew = 1", "format 2 is unknown"),
            ("threshold = 1", "threshold = 1\n[owner]", "double brackets"),
            ("h:1", "packshare-secret-key-1:abcdef", "line 3: this is a secret key"),
        ] {
            let error = sample().replace(from, to).parse::<Cluster>().unwrap_err().to_string();
            assert!(error.contains(expected) && !error.contains("abcdef"), "{error}");
        }
    }

    #[test]
    fn any_name_survives_its_entry() {
        let (key, name) = (Key::generate().unwrap(), "Zoë \"a\" 'b' \\ #");
        let cluster: Cluster = (sample() + &Role::Client.entry(&key, Some(name))).parse().unwrap();
        assert_eq!(cluster.describe(&key.0.public()), name);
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
