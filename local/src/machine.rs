//! What this process has used, and what the machine has left. Each is `None` where it is unknown.

use std::fs;
use std::path::Path;

/// The cores that this process may use, or 1 if that is unknown.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The CPU seconds of all threads so far.
pub fn cpu_seconds() -> Option<f64> {
    #[cfg(unix)]
    {
        let time = rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime);
        Some(time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9)
    }
    #[cfg(not(unix))]
    None
}

/// The most bytes that the process has had resident.
pub fn peak_memory() -> Option<u64> {
    kibibytes("/proc/self/status", "VmHWM:")
}

/// The bytes that can be allocated without swapping, or passing the [`memory_limit`].
pub fn available_memory() -> Option<u64> {
    kibibytes("/proc/meminfo", "MemAvailable:").into_iter().chain(memory_limit()).min()
}

/// The least limit that a container, or systemd's `MemoryMax`, puts on this process.
pub fn memory_limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    control_group_limit(&groups, Path::new("/sys/fs/cgroup"))
}

/// `groups` has a line `number:controllers:path` for each hierarchy. Version 2 has one, which names
/// no controller. A limit may be set on any group above the process's own. A container often sees
/// its own group as the root, under a path that does not exist there, so the root is read too.
fn control_group_limit(groups: &str, root: &Path) -> Option<u64> {
    let files = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        Some(
            Path::new(path.trim_start_matches('/'))
                .ancestors()
                .map(move |group| mount.join(group).join(file)),
        )
    });
    // No limit is `max` in version 2, and in version 1 a number too large to matter.
    files.flatten().filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

fn kibibytes(file: &str, field: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let value = text.lines().find_map(|line| line.strip_prefix(field))?;
    Some(value.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_limit_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("system.slice/memory.max", "900\n"),
            ("system.slice/a.service/memory.max", "max\n"),
            ("system.slice/b.service/memory.max", "500\n"),
            ("memory/memory.limit_in_bytes", "700\n"),
            ("memory/batch/memory.limit_in_bytes", "300\n"),
        ] {
            fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            fs::write(root.path().join(file), limit).unwrap();
        }
        for (groups, limit) in [
            ("0::/system.slice/a.service\n", Some(900)),
            ("0::/system.slice/b.service\n", Some(500)),
            ("0::/user.slice\n", None),
            ("5:cpu,cpuacct:/other\n4:memory:/batch\n0::/\n", Some(300)),
            ("4:memory:/docker/unseen\n", Some(700)),
        ] {
            assert_eq!(control_group_limit(groups, root.path()), limit, "{groups}");
        }
    }
}
