//! The `packshare` command.

use std::process::ExitCode;

// Runs allocate and free large buffers at a high rate, which the system allocator pays for in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    packshare::commands::main()
}
