//! Writing files all or nothing.

mod private;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};
pub use private::create_private;
use tempfile::NamedTempFile;

/// Who may read a file that is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileAccess {
    /// Whoever could read the file it replaces, or else as the umask says.
    Usual,
    /// Its owner alone.
    Owner,
}

/// Fails as [`replace`] would, without touching `path`. Call it before work that takes long.
pub fn check_writable(path: &Path) -> Result<()> {
    let check = || match destination(path)? {
        Destination::Stream => Ok(()),
        Destination::File(target) => stage(&target, &[], FileAccess::Owner).map(drop),
    };
    check().map_err(|cause| Error::file("write", path, cause))
}

/// Fails if writing `path` would destroy one of `others`.
pub fn check_apart<'a>(path: &Path, others: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let resolved = |path: &Path| fs::canonicalize(path).or_else(|_| std::path::absolute(path)).ok();
    let target = resolved(path).filter(|target| target.is_file() || !target.exists());
    if target.is_some() && others.into_iter().any(|other| resolved(other) == target) {
        let problem = format!("{} is named twice, and would be overwritten", printable_path(path));
        return Err(Error::new(
            ErrorKind::Settings,
            problem + "; choose another path for the output",
        ));
    }
    Ok(())
}

/// Writes `bytes` to `path`. After a failure or a crash, `path` is as it was before.
pub fn replace(path: &Path, bytes: &[u8], access: FileAccess) -> Result<()> {
    let write = || match destination(path)? {
        Destination::Stream => File::options().write(true).open(path)?.write_all(bytes),
        Destination::File(target) => {
            stage(&target, bytes, access)?.persist(&target)?;
            sync_folder(&target)
        }
    };
    write().map_err(|cause| Error::file("write", path, cause))
}

/// Like [`replace`], but fails if `path` exists.
pub fn create_new(path: &Path, bytes: &[u8], access: FileAccess) -> Result<()> {
    let write = || {
        stage(path, bytes, access)?.persist_noclobber(path)?;
        sync_folder(path)
    };
    write().map_err(|cause| Error::file("write", path, cause))
}

enum Destination {
    /// A device or pipe, which a rename would destroy.
    Stream,
    /// A regular file, with links followed so that they survive.
    File(PathBuf),
}

fn destination(path: &Path) -> io::Result<Destination> {
    match fs::metadata(path) {
        Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(found) if !found.is_file() => Ok(Destination::Stream),
        Ok(found) if found.permissions().readonly() => Err(io::ErrorKind::PermissionDenied.into()),
        Ok(_) => fs::canonicalize(path).map(Destination::File),
        Err(_) if path.to_string_lossy().ends_with(std::path::is_separator) => {
            Err(io::ErrorKind::IsADirectory.into())
        }
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Destination::File(path.into())),
        Err(cause) => Err(cause),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A durable copy of `bytes` beside `target`, which is deleted unless it is persisted.
fn stage(target: &Path, bytes: &[u8], access: FileAccess) -> io::Result<NamedTempFile> {
    let create = |path: &Path| match access {
        FileAccess::Owner => create_private(path),
        FileAccess::Usual => File::options().write(true).create_new(true).open(path),
    };
    let mut staged =
        tempfile::Builder::new().prefix(".packshare-").make_in(folder_of(target), create)?;
    if let (FileAccess::Usual, Ok(old)) = (access, fs::metadata(target)) {
        staged.as_file().set_permissions(old.permissions())?;
    }
    staged.as_file_mut().write_all(bytes)?;
    staged.as_file().sync_all()?;
    Ok(staged)
}

/// Makes a rename durable. Only Unix can open a folder.
pub fn sync_folder(file: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder_of(file))?.sync_all() } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_check_leaves_nothing_and_refuses_bad_paths() {
        let folder = tempfile::tempdir().unwrap();
        check_writable(&folder.path().join("new")).unwrap();
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
        for bad in ["missing/new", "missing/", "."] {
            let error = check_writable(&folder.path().join(bad)).unwrap_err().to_string();
            assert!(error.starts_with("cannot write") && !error.contains(".packshare-"), "{error}");
        }
    }

    #[test]
    fn only_replace_overwrites() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        create_new(&path, b"first", FileAccess::Usual).unwrap();
        create_new(&path, b"second", FileAccess::Usual).unwrap_err();
        assert_eq!(fs::read(&path).unwrap(), b"first");
        replace(&path, b"third", FileAccess::Usual).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"third");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn links_and_permissions_survive() {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("file"), folder.path().join("link"));
        replace(&file, b"secret", FileAccess::Owner).unwrap();
        symlink(&file, &link).unwrap();
        replace(&link, b"new", FileAccess::Usual).unwrap();
        assert_eq!(fs::read(&file).unwrap(), b"new");
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    }
}
