//! The programs under test, and their processes.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread::JoinHandle;

use super::eventually;

const PROGRAMS: [&str; 3] = ["sqfgap-client", "sqfgap-server", "sqfgap-demo"];

/// Cargo builds only a package's own binaries for its tests, so whatever lies in `target` may be stale. This asks Cargo
/// for fresh ones. Selecting this test too gives the features of `cargo test --workspace`, so little is built twice.
static BUILT: LazyLock<HashMap<String, PathBuf>> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    // Build scripts that watch these would run again.
    without_variables(&mut cargo, &["CARGO_PKG_", "CARGO_MANIFEST_"]);
    cargo.args([
        "build",
        "--workspace",
        "--test",
        env!("CARGO_CRATE_NAME"),
        "--message-format",
        "json-render-diagnostics",
    ]);
    cargo.args(PROGRAMS.iter().flat_map(|name| ["--bin", name])).args((!cfg!(debug_assertions)).then_some("--release"));
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let output = cargo.arg("--target-dir").arg(target).current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<serde_json::Value>().flatten();
    messages
        .filter_map(|message| {
            Some((message["target"]["name"].as_str()?.into(), message["executable"].as_str()?.into()))
        })
        .collect()
});

/// One version of the programs: [`program`] for today's, or its like for a release's.
pub type Programs = fn(name: &str, wrapper: &[&str]) -> Command;

/// A command for one of today's programs.
pub fn program(name: &str, wrapper: &[&str]) -> Command {
    clean_command(&BUILT[name], wrapper)
}

/// A command that is free of any settings in the environment. `wrapper`, if any, is what runs it.
pub fn clean_command(path: &Path, wrapper: &[&str]) -> Command {
    let mut words = wrapper.iter().map(Path::new).chain([path]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    without_variables(&mut command, &["SQFGAP_", "RUST_LOG", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"]);
    command
}

fn without_variables(command: &mut Command, prefixes: &[&str]) {
    for (name, _) in std::env::vars_os() {
        if prefixes.iter().any(|prefix| name.to_string_lossy().to_uppercase().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
}

/// A running program, with all that it has printed. Dropping it is `kill -9`.
pub struct Process {
    child: Child,
    output: Arc<Mutex<String>>,
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let output = Arc::new(Mutex::new(String::new()));
        let pipes: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        let readers = pipes.map(|pipe| {
            let (output, lines) = (output.clone(), BufReader::new(pipe).lines().map_while(Result::ok));
            std::thread::spawn(move || lines.for_each(|line| *output.lock().unwrap() += &(line + "\n")))
        });
        Self { child, output, readers: readers.into() }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        self.output.lock().unwrap().clone()
    }

    /// Waits for a line that holds `text`, and returns the rest of it.
    #[track_caller]
    pub fn says(&mut self, text: &str) -> String {
        let rest = eventually(text, || {
            let ended = self.status().is_some();
            let rest = self.output().lines().find_map(|line| Some(line.split_once(text)?.1.to_owned()));
            (ended || rest.is_some()).then_some(rest)
        });
        rest.unwrap_or_else(|| panic!("the program ended without saying {text:?}"))
    }

    pub fn signal(&self, name: &str) {
        assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.id())).status().unwrap().success());
    }

    /// Waits for the program to exit with `code`, and returns all that it printed.
    #[track_caller]
    pub fn exits_with(mut self, code: i32) -> String {
        assert_eq!(eventually("an exit", || self.status()).code(), Some(code));
        assert!(!self.output().contains("panicked"));
        self.output()
    }

    fn status(&mut self) -> Option<ExitStatus> {
        let status = self.child.try_wait().unwrap()?;
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        Some(status)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        // The test runner shows this if the test fails.
        println!("--- process {}\n{}", self.id(), self.output());
    }
}
