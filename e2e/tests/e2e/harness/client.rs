//! A volunteer's computer: a state folder, and the clients that run in it.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::{Process, Programs, copy_folder, eventually, program};

pub struct Computer {
    folder: tempfile::TempDir,
    url: String,
    programs: Programs,
}

impl Computer {
    pub fn new(url: impl Into<String>) -> Self {
        Self::of(program, url)
    }

    pub fn of(programs: Programs, url: impl Into<String>) -> Self {
        Self { folder: tempfile::tempdir().unwrap(), url: url.into(), programs }
    }

    /// A computer that has a copy of `saved` as its folder for the server, under the name that the first release gave it.
    pub fn restored(url: String, saved: &Path) -> Self {
        let name = url.trim_start_matches("http://").replace(':', "_");
        let computer = Self::new(url);
        copy_folder(saved, &computer.folder.path().join("servers").join(name));
        computer
    }

    /// The client with no settings but its server and its folder.
    pub fn plain_command(&self, wrapper: &[&str]) -> Command {
        let mut command = (self.programs)("sqfgap-client", wrapper);
        command.args(["--server", &self.url]).arg("--state-dir").arg(self.folder.path());
        command
    }

    /// The client with short waits, which neither a busy test machine nor its battery can hold up.
    pub fn command(&self, wrapper: &[&str]) -> Command {
        let mut command = self.plain_command(wrapper);
        command.envs([
            ("SQFGAP_PRIORITY", "normal"),
            ("SQFGAP_ON_BATTERY", "run"),
            ("SQFGAP_THREADS", "1"),
            ("SQFGAP_CPU_PERCENT", "100"),
            ("SQFGAP_MAX_RETRY_SECONDS", "0.05"),
        ]);
        command
    }

    pub fn start(&self, flags: &[&str]) -> Process {
        Process::start(self.command(&[]).args(flags))
    }

    /// Starts a client that is too slow to finish its unit by accident, and waits until it has saved some progress.
    pub fn start_slowly(&self) -> Process {
        let mut client = self.start(&["--cpu-percent", "3", "--checkpoint-seconds", "0.02"]);
        client.says("Searching");
        eventually("a saved task", || {
            let saved = std::fs::read_to_string(self.files("units", "checkpoint").pop()?).ok()?;
            (!saved.contains(r#""next_task":0,"#)).then_some(())
        });
        client
    }

    /// Runs a client until the server has no more for it, and returns what it printed.
    #[track_caller]
    pub fn work(&self, flags: &[&str]) -> String {
        let output = self.start(&[flags, &["--exit-when-idle"]].concat()).exits_with(0);
        self.assert_holds_nothing();
        output
    }

    #[track_caller]
    pub fn assert_holds_nothing(&self) {
        let held = [("outbox", "result"), ("units", "lease"), ("units", "checkpoint")];
        assert_eq!(held.map(|(shelf, extension)| self.files(shelf, extension)).concat(), [] as [&Path; 0]);
    }

    /// A path in the folder of the only server.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("servers").read_dir().unwrap().next().unwrap().unwrap().path().join(name)
    }

    pub fn files(&self, shelf: &str, extension: &str) -> Vec<PathBuf> {
        let paths = self.path(shelf).read_dir().unwrap().map(|entry| entry.unwrap().path());
        paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
    }

    pub fn key(&self) -> String {
        std::fs::read_to_string(self.path("key")).unwrap().trim().into()
    }
}
