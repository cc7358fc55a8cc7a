//! The client's archives, in the folder where the admin has put them. `scripts/build-downloads` gives them their names.

use std::io;
use std::path::PathBuf;

use semver::Version;

use crate::config::Config;

pub(crate) const CHECKSUMS: &str = "SHA256SUMS";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Windows,
    Linux(Processor),
    Debian(Processor),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Processor {
    X86_64,
    Arm64,
}

/// What stands before and after the version in a file's name.
const NAMES: [(Kind, &str, &str); 5] = [
    (Kind::Windows, "sqfgap-client-", "-windows-x86_64.zip"),
    (Kind::Linux(Processor::X86_64), "sqfgap-client-", "-linux-x86_64.tar.gz"),
    (Kind::Linux(Processor::Arm64), "sqfgap-client-", "-linux-arm64.tar.gz"),
    (Kind::Debian(Processor::X86_64), "sqfgap-client_", "_amd64.deb"),
    (Kind::Debian(Processor::Arm64), "sqfgap-client_", "_arm64.deb"),
];

pub(crate) struct Download {
    pub(crate) kind: Kind,
    /// A version has only letters, digits and `.-+`, so this is safe in a path, a link and a command.
    pub(crate) name: String,
    pub(crate) version: Version,
    pub(crate) bytes: u64,
}

#[derive(Default)]
pub(crate) struct Downloads {
    /// The newest of each kind, of those that the server gives work to.
    pub(crate) offered: Vec<Download>,
    pub(crate) has_checksums: bool,
}

fn read_name(name: &str) -> Option<(Kind, Version)> {
    let read = |(kind, before, after)| Some((kind, name.strip_prefix(before)?.strip_suffix(after)?.parse().ok()?));
    NAMES.into_iter().find_map(read)
}

/// Where a file lies, if it has a name that may be served. Whatever else is in the folder stays private.
pub(crate) fn path_of(config: &Config, name: &str) -> Option<PathBuf> {
    let folder = config.downloads.as_ref()?;
    (name == CHECKSUMS || read_name(name).is_some()).then(|| folder.join(name))
}

/// The folder is read each time, so that new files need no restart.
pub(crate) async fn list(config: &Config) -> io::Result<Downloads> {
    let mut downloads = Downloads::default();
    let Some(folder) = &config.downloads else { return Ok(downloads) };
    let (mut entries, mut found) = (tokio::fs::read_dir(folder).await?, Vec::new());
    while let Some(entry) = entries.next_entry().await? {
        let name = entry.file_name().to_string_lossy().into_owned();
        let Some(file) = tokio::fs::metadata(entry.path()).await.ok().filter(|file| file.is_file()) else { continue };
        downloads.has_checksums |= name == CHECKSUMS;
        found.extend(read_name(&name).map(|(kind, version)| Download { kind, name, version, bytes: file.len() }));
    }
    found.retain(|one| config.min_client_version.as_ref().is_none_or(|oldest| one.version >= *oldest));
    for (kind, ..) in NAMES {
        let of_kind = found.extract_if(.., |one| one.kind == kind);
        downloads.offered.extend(of_kind.max_by(|left, right| left.version.cmp(&right.version)));
    }
    Ok(downloads)
}
