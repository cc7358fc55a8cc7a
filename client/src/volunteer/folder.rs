//! The state folder.
//!
//! ```text
//! lock                      held by the one process that uses the folder
//! request                   a wish for that process, from another one
//! servers/HOST/key
//! servers/HOST/settings.json
//! servers/HOST/registration
//! servers/HOST/units/LEASE.lease, LEASE.checkpoint
//! servers/HOST/outbox/LEASE.result
//! servers/HOST/refused/LEASE.result
//! ```

use std::fs::{self, DirBuilder, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::{Deserialize, Serialize};
use sqfgap_protocol::{Lease, LeaseId, Submission};
use url::Url;

use super::address;
use super::mode::Mode;
use crate::files::{self, LoadError, Stored};

pub(super) struct StateFolder(PathBuf);

impl StateFolder {
    pub(super) fn open(path: Option<PathBuf>) -> anyhow::Result<Self> {
        let usual = || {
            let folders = directories::ProjectDirs::from("", "", "sqfgap")?;
            Some(folders.state_dir().unwrap_or(folders.data_local_dir()).to_owned())
        };
        let path =
            path.or_else(usual).context("there is no home folder to keep the work in; name one with --state-dir")?;
        create_private(&path)?;
        Ok(Self(path))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    /// Locks the folder until the file is dropped or the process dies. `None` if another process has it.
    pub(super) fn lock(&self) -> anyhow::Result<Option<File>> {
        let path = self.0.join("lock");
        let failed = || format!("cannot lock {}", path.display());
        let file = File::options().append(true).read(true).create(true).open(&path).with_context(failed)?;
        match file.try_lock() {
            Ok(()) => {
                // It was meant for a process that has ended.
                self.take_request();
                Ok(Some(file))
            }
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).with_context(failed),
        }
    }

    /// Asks the process that holds the lock to change mode. A file does what a signal would, on every system.
    pub(super) fn request(&self, mode: Mode) -> anyhow::Result<()> {
        let path = self.0.join("request");
        // Not private, because an administrator may be asking a service that runs under another account.
        fs::write(&path, serde_json::to_vec(&mode)?).with_context(|| format!("cannot write {}", path.display()))
    }

    pub(super) fn take_request(&self) -> Option<Mode> {
        let path = self.0.join("request");
        let mode = serde_json::from_slice(&fs::read(&path).ok()?).ok()?;
        fs::remove_file(path).ok()?;
        Some(mode)
    }

    pub(super) fn for_server(&self, server: &Url) -> anyhow::Result<ServerFolder> {
        let path = self.0.join("servers").join(address::folder_name(server));
        create_private(&path.join("units"))?;
        create_private(&path.join("outbox"))?;
        Ok(ServerFolder(path))
    }
}

fn create_private(path: &Path) -> anyhow::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).with_context(|| format!("cannot create the folder {}", path.display()))
}

/// A finished result on its way to the server.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct UnsentResult {
    pub(super) lease: LeaseId,
    pub(super) submission: Submission,
}

impl Stored for UnsentResult {
    const KIND: &str = "result";
    const VERSION: u32 = 1;
}

impl Stored for Lease {
    const KIND: &str = "lease";
    const VERSION: u32 = 1;
}

/// What is kept for one server.
#[derive(Clone)]
pub(super) struct ServerFolder(PathBuf);

impl ServerFolder {
    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub(super) fn checkpoint_file(&self, lease: LeaseId) -> PathBuf {
        self.0.join("units").join(format!("{lease}.checkpoint"))
    }

    fn lease_file(&self, lease: LeaseId) -> PathBuf {
        self.0.join("units").join(format!("{lease}.lease"))
    }

    fn result_file(&self, subfolder: &str, lease: LeaseId) -> PathBuf {
        self.0.join(subfolder).join(format!("{lease}.result"))
    }

    /// The units that an earlier run left unfinished, those begun first, and the results that it left undelivered.
    pub(super) fn saved_work(&self) -> anyhow::Result<(Vec<Lease>, Vec<UnsentResult>)> {
        let results: Vec<UnsentResult> = load_all(&self.0.join("outbox"), "result", "its unit will be searched again")?;
        for result in &results {
            self.forget_unit(result.lease);
        }
        let mut leases: Vec<Lease> = load_all(&self.0.join("units"), "lease", "the server will be asked for its unit")?;
        leases.sort_by_key(|lease| (!self.checkpoint_file(lease.id).exists(), lease.unit.from));
        Ok((leases, results))
    }

    pub(super) fn keep_lease(&self, lease: &Lease) {
        if let Err(error) = lease.save(&self.lease_file(lease.id)) {
            tracing::warn!("Cannot save the new unit in {}: {error}. The search goes on.", self.0.display());
        }
    }

    pub(super) fn forget_unit(&self, lease: LeaseId) {
        files::remove(&self.checkpoint_file(lease));
        files::remove(&self.lease_file(lease));
    }

    /// Puts a result in the outbox, in place of its unit, and says whether that worked.
    pub(super) fn keep_result(&self, result: &UnsentResult) -> bool {
        let saved = result.save(&self.result_file("outbox", result.lease));
        match &saved {
            Ok(()) => self.forget_unit(result.lease),
            Err(error) => tracing::warn!(
                "Cannot save the result in {}: {error}. It will be sent from memory; keep the client running until then.",
                self.0.display()
            ),
        }
        saved.is_ok()
    }

    pub(super) fn forget_result(&self, lease: LeaseId) {
        self.forget_unit(lease);
        files::remove(&self.result_file("outbox", lease));
    }

    /// Keeps a copy of a result that the server will not take, and says where.
    pub(super) fn keep_refused(&self, result: &UnsentResult) -> anyhow::Result<PathBuf> {
        let path = self.result_file("refused", result.lease);
        create_private(&self.0.join("refused"))?;
        result.save(&path)?;
        Ok(path)
    }
}

fn load_all<T: Stored>(folder: &Path, extension: &str, if_damaged: &str) -> anyhow::Result<Vec<T>> {
    let mut values = Vec::new();
    for entry in fs::read_dir(folder).with_context(|| format!("cannot read the folder {}", folder.display()))? {
        let path = entry?.path();
        if path.extension().is_some_and(|found| found == extension) {
            match T::load(&path) {
                Ok(value) => values.extend(value),
                Err(LoadError::Damaged) => files::set_aside(&path, if_damaged),
                Err(error) => return Err(error).with_context(|| format!("cannot use {}", path.display())),
            }
        }
    }
    Ok(values)
}
