//! The volunteer's client and the command-line tools of the sqfgap search.

mod checkpoint;
mod cli;
mod commands;
mod crew;
mod files;
mod human;
mod known_answers;
mod meter;
mod options;
mod pace;
mod signals;
mod terminal;
mod volunteer;

use std::io::ErrorKind;
use std::process::ExitCode;

/// Runs the program on the process's arguments and environment.
pub fn run() -> ExitCode {
    let cli = cli::parse();
    terminal::start_logging();
    match cli.run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has what it wanted, as in `search ... | head`.
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::report_failure(&format!("{error:#}"));
            ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
        }
    }
}

/// A mistake in the arguments that the parser cannot see. The program exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct UsageError(String);

fn usage(cause: impl ToString) -> anyhow::Error {
    UsageError(cause.to_string()).into()
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
