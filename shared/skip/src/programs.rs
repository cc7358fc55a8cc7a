//! Where the programs that tests need are installed.

use std::path::PathBuf;

pub const PROGRAMS: [&str; 2] = ["chromedriver", "initdb"];

/// The path, and Debian's folders for Postgres, which are not on it.
pub fn folders() -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let debian = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    std::env::split_paths(&path).chain(debian.map(|version| version.path().join("bin"))).collect()
}

pub fn find(program: &str) -> Option<PathBuf> {
    let file = format!("{program}{}", std::env::consts::EXE_SUFFIX);
    folders().into_iter().map(|folder| folder.join(&file)).find(|path| path.is_file())
}
