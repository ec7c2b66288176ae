//! `packshare keygen`.

use std::path::PathBuf;

use packshare_cluster::{Address, Role};
use packshare_error::{BuildError, printable_path};

use crate::cluster::Key;
use crate::output::terminal;
use crate::{Error, ErrorKind, Result};

const EXAMPLES: &str = "\
Examples:
  packshare keygen --out party.key --address mpc.example.org:7401
  packshare keygen --out owner.key --role owner
  packshare keygen --out client.key --name sales
  packshare keygen --show client.key";

/// Make a secret key, and print its entry for the cluster file
///
/// Hand over only what is printed. The key file stays on this machine.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    file: KeyFile,
    /// What the key is for [default: party with --address, else client]
    #[arg(long)]
    role: Option<RoleName>,
    /// Where the others reach this party; give it once for each replica
    #[arg(long, value_name = "HOST:PORT")]
    address: Vec<Address>,
    /// The entry's name, which logs show and `publish --allow` takes
    #[arg(long, value_parser = packshare_cluster::check_entry_name)]
    name: Option<String>,
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
struct KeyFile {
    /// The key file to create; an existing one is never replaced
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print the entry of this existing key file instead
    #[arg(long, value_name = "FILE")]
    show: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum RoleName {
    Party,
    Owner,
    Client,
}

pub fn run(args: Args) -> Result<()> {
    let role = match (args.role, args.address.is_empty()) {
        (None | Some(RoleName::Party), false) => Role::Party(args.address),
        (Some(RoleName::Owner), true) => Role::Owner,
        (None | Some(RoleName::Client), true) => Role::Client,
        _ => {
            let rule = "a party needs --address HOST:PORT, and an owner or client has none";
            return Err(Error::new(ErrorKind::Settings, rule));
        }
    };
    let key = args.file.show.map_or_else(Key::generate, Key::read)?;
    if let Some(path) = args.file.out {
        key.write(&path)?;
        terminal::note(format_args!(
            "keep {} secret; hand over only its entry",
            printable_path(&path)
        ));
    }
    if let (None, Role::Client) = (args.role, &role) {
        terminal::note(
            "this is a client's entry; --address gives a party's, and --role an owner's",
        );
    }
    terminal::print(role.entry(&key, args.name.as_deref()))
}
