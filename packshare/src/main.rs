//! The `packshare` command.

use std::process::ExitCode;

// Runs allocate and free large buffers at a high rate, which the system allocator pays for in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    // Mesa's layer for choosing the display's GPU prints a stray error where there is no display.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    packshare::commands::main()
}
