//! The binary in a shell: help, completions, pipes and limits.

use crate::{Desk, assert_has};

#[test]
fn version_help_and_completions() {
    let desk = Desk::new();
    assert_eq!(desk.run("--version").0, concat!("packshare ", env!("CARGO_PKG_VERSION"), "\n"));
    for command in ["", "demo", "infer", "inspect", "bench net", "bench op"] {
        assert_has(&desk.run(&format!("{command} --help")).0, &["Examples:"]);
    }
    for shell in ["bash", "zsh", "fish"] {
        assert_has(&desk.run(&format!("completions {shell}")).0, &["threshold", "inspect"]);
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let desk = Desk::new();
    for (arguments, code) in
        [("demo --parties 3", 0), ("completions bash", 0), ("--help", 0), ("demo --parties 1", 1)]
    {
        let (_, pipe) = std::io::pipe().unwrap();
        let status =
            desk.command(arguments).stdout(pipe.try_clone().unwrap()).stderr(pipe).status();
        assert_eq!(status.unwrap().code(), Some(code), "{arguments}");
    }
}

#[cfg(unix)]
#[test]
fn sixty_three_parties_run_under_a_soft_limit_of_1024_files() {
    let script = r#"ulimit -Sn 1024 && ulimit -Hn >&2 && exec "$0" demo --parties 63 --json"#;
    let (report, notes) =
        crate::succeed(std::process::Command::new("sh").args(["-c", script, crate::BINARY]));
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    crate::assert_run(&report, [63, 20, 12], "fused", 1);
    assert_eq!(report["results"][0]["class"], 3);
    // Only a hard limit that is too low as well excuses pipes in memory.
    let hard_limit = notes.lines().next().unwrap().parse().unwrap_or(u64::MAX);
    assert!(report["tcp"] == true || hard_limit < 8192, "{notes}");
}
