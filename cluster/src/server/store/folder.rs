//! A party's folder of model files.
//!
//! A file is written under a temporary name, becomes [`Stage::Next`] when the party promises to
//! keep it, and [`Stage::Current`] once the parties have decided for it. Each move is one rename.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};
use packshare_files::{create_private, sync_folder};
use tempfile::TempPath;

use super::decisions::DecisionRecord;
use super::record::{Record, ShareHolder};
use crate::name::Name;

const DECISIONS: &str = "decisions";
const MODEL_PREFIX: &str = "model-";
const PARTIAL_PREFIX: &str = "partial-model-";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Current,
    Next,
}

impl Stage {
    fn suffix(self) -> &'static str {
        match self {
            Self::Current => ".shares",
            Self::Next => ".next",
        }
    }
}

/// What changes whenever a file is written or replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileStamp {
    size: u64,
    modified: Option<SystemTime>,
    /// Unlike `modified`, a tool that restores a backup cannot set this back.
    #[cfg(unix)]
    changed: (i64, i64),
}

pub(crate) struct Store {
    folder: PathBuf,
    pub holder: ShareHolder,
    _lock: File,
}

impl Store {
    /// Creates the folder if need be, locks it, and clears away what a crash left half written.
    pub fn open(folder: &Path, holder: ShareHolder) -> Result<Self> {
        let failed = |cause| Error::file("use the store", folder, cause);
        let mut builder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(folder).map_err(failed)?;
        // Windows locks only a file that is open for reading or writing, and appending is neither.
        let lock =
            File::options().write(true).truncate(false).create(true).open(folder.join("lock"));
        let lock = lock.map_err(failed)?;
        lock.try_lock().map_err(|cause| match cause {
            TryLockError::Error(cause) => failed(cause),
            TryLockError::WouldBlock => {
                let message = "is the store of a running server; give each party its own";
                Error::new(ErrorKind::File, format!("{} {message}", printable_path(folder)))
            }
        })?;
        let store = Self { folder: folder.into(), holder, _lock: lock };
        for file in store.files()?.iter().filter(|file| file.starts_with(PARTIAL_PREFIX)) {
            fs::remove_file(folder.join(file)).map_err(failed)?;
        }
        // Others will act on what is here, so a rename just before a crash must be durable too.
        sync_folder(&folder.join("lock")).map_err(failed)?;
        Ok(store)
    }

    fn files(&self) -> Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.folder)
            .and_then(|entries| entries.map(|entry| entry.map(name)).collect())
            .map_err(|cause| Error::file("read", &self.folder, cause))
    }

    pub fn names(&self, stage: Stage) -> Result<Vec<Name>> {
        let name = |file: &String| {
            Name::from_escaped(file.strip_prefix(MODEL_PREFIX)?.strip_suffix(stage.suffix())?)
        };
        Ok(self.files()?.iter().filter_map(name).collect())
    }

    pub fn path(&self, name: &Name, stage: Stage) -> PathBuf {
        self.folder.join(format!("{MODEL_PREFIX}{}{}", name.escaped(), stage.suffix()))
    }

    pub fn stamp(&self, name: &Name, stage: Stage) -> Option<FileStamp> {
        let file = fs::metadata(self.path(name, stage)).ok()?;
        Some(FileStamp {
            size: file.len(),
            modified: file.modified().ok(),
            #[cfg(unix)]
            changed: (file.ctime(), file.ctime_nsec()),
        })
    }

    /// A store that has seen no decision has no file for them.
    pub fn read_decision_record(&self) -> Result<DecisionRecord> {
        let path = self.folder.join(DECISIONS);
        let damaged =
            || io::Error::new(io::ErrorKind::InvalidData, "it is damaged, or from a later release");
        match fs::read(&path).and_then(|bytes| DecisionRecord::decode(&bytes).ok_or_else(damaged)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(DecisionRecord::default()),
            outcome => outcome.map_err(|cause| Error::file("read", &path, cause)),
        }
    }

    /// Replaces the record durably, all or nothing.
    pub fn write_decision_record(&self, record: &DecisionRecord) -> Result<()> {
        let path = self.folder.join(DECISIONS);
        let write = || {
            self.write_partial(|mut file| file.write_all(&record.encode()))?.persist(&path)?;
            sync_folder(&path)
        };
        write().map_err(|cause| Error::file("write", &path, cause))
    }

    pub fn read(&self, name: &Name, stage: Stage) -> io::Result<Record> {
        let file = File::open(self.path(name, stage))?;
        let record = Record::read(&file, file.metadata()?.len())?;
        let ShareHolder { party, parties, threshold } = record.holder;
        if record.holder != self.holder {
            let whose = format!("it is for party {party} of {parties} at threshold {threshold}");
            return Err(io::Error::other(whose));
        }
        if record.name != name.as_str() {
            return Err(io::Error::other(format!("it holds the model {:?}", record.name)));
        }
        Ok(record)
    }

    /// Writes `record` durably to a file that only its owner can read, and that goes when dropped.
    pub fn write(&self, name: &Name, record: &Record) -> Result<TempPath> {
        self.write_partial(|file| record.write(file)).map_err(self.failure(
            "write",
            name,
            Stage::Current,
        ))
    }

    fn write_partial(&self, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<TempPath> {
        let file = tempfile::Builder::new()
            .prefix(PARTIAL_PREFIX)
            .make_in(&self.folder, create_private)?;
        write(file.as_file())?;
        file.as_file().sync_all().map(|()| file.into_temp_path())
    }

    pub fn keep_as_next(&self, file: TempPath, name: &Name) -> Result<()> {
        let kept = file.persist(self.path(name, Stage::Next)).map_err(io::Error::from);
        kept.map_err(self.failure("write", name, Stage::Next))
    }

    /// Makes the next file current.
    pub fn promote(&self, name: &Name) -> Result<()> {
        fs::rename(self.path(name, Stage::Next), self.path(name, Stage::Current))
            .map_err(self.failure("replace", name, Stage::Current))
    }

    /// Makes the renames so far durable.
    pub fn sync(&self, name: &Name) -> Result<()> {
        sync_folder(&self.path(name, Stage::Current)).map_err(self.failure(
            "write",
            name,
            Stage::Current,
        ))
    }

    pub fn delete(&self, name: &Name, stage: Stage) -> Result<()> {
        match fs::remove_file(self.path(name, stage)) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed.map_err(self.failure("remove", name, stage)),
        }?;
        self.sync(name)
    }

    fn failure(&self, action: &str, name: &Name, stage: Stage) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::file(action, &self.path(name, stage), cause)
    }
}
