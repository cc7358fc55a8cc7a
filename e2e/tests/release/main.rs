//! What needs the programs of a release. `scripts/check-compatibility` and `scripts/record-release` each run one part.

#![cfg(unix)]

#[macro_use]
#[path = "../e2e/harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the other tests use the rest")]
mod harness;

mod compatibility;
mod record;

use std::path::PathBuf;
use std::process::Command;

/// A command for one of the release's programs.
fn released(name: &str, wrapper: &[&str]) -> Command {
    let folder = std::env::var_os("SQFGAP_RELEASED_PROGRAMS").expect("run this through scripts/check-compatibility");
    harness::process::clean_command(&PathBuf::from(folder).join(name), wrapper)
}
