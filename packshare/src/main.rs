//! The `packshare` command.

mod allocator;

use std::process::ExitCode;

fn main() -> ExitCode {
    // SAFETY: no other thread exists yet.
    unsafe { allocator::keep_freed_memory() };
    // Mesa's layer for choosing the display's GPU prints a stray error where there is no display.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    packshare::run_command_line(std::env::args_os()).into()
}

#[cfg(test)]
mod tests {
    /// The purge delay is the only option that defaults to 1000, so this fails if its number moves.
    #[test]
    fn the_purge_delay_has_the_right_number() {
        // SAFETY: nothing in a test run writes an option.
        assert_eq!(unsafe { libmimalloc_sys::mi_option_get(super::allocator::PURGE_DELAY) }, 1000);
    }
}
