//! The state folder, where no server is needed.

use crate::{command, complaint};

#[test]
fn status_without_a_server_says_so_and_creates_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().join("state");
    let status = ["status", "--state-dir", state.to_str().unwrap()];
    assert!(complaint(&status, 1).contains("no server is remembered"));
    assert!(complaint(&[&status[..], &["--server", "localhost:1"]].concat(), 1).contains("has joined"));
    assert!(!state.exists());
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn a_file_system_without_locks_gets_a_hint() {
    let folder = tempfile::tempdir().unwrap();
    let (source, library) = (folder.path().join("no-locks.c"), folder.path().join("no-locks.so"));
    let failing_flock = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n";
    std::fs::write(&source, failing_flock).unwrap();
    let compiled = std::process::Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]).status();
    assert!(compiled.unwrap().success());

    let output = command(&["--finish", "--state-dir"]).arg(folder.path()).env("LD_PRELOAD", library).output().unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && text.contains("a folder on a local disk with --state-dir"), "{text}");
}
