//! `packshare completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use super::CommandLine;
use crate::Result;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  source <(packshare completions bash)
  packshare completions fish > ~/.config/fish/completions/packshare.fish";

/// Print a script that completes commands and options in your shell
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn run(args: Args) -> Result<()> {
    // The generator panics on a failed write, so it must not see a pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut CommandLine::command(), "packshare", &mut script);
    terminal::print(String::from_utf8_lossy(&script).trim_end())
}
