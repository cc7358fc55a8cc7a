//! The volunteer's client and the command-line tools of the sqfgap search.

mod checkpoint;
mod cli;
mod commands;
mod contention;
mod files;
mod human;
mod known_answers;
mod listing;
mod meter;
mod options;
mod pool;
mod result_file;
mod run;
mod scope;
mod share_files;
mod signals;
mod stderr;
mod terminal;
mod throttle;
mod usage;
mod volunteer;

use std::io::ErrorKind;
use std::process::ExitCode;

/// Runs the program on the process's arguments and environment.
pub fn run() -> ExitCode {
    let cli = cli::parse();
    terminal::start_logging();
    let code = match cli.run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has what it wanted, as in `search ... | head`.
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::report_failure(&format!("{error:#}"));
            if cli::has_no_arguments() {
                volunteer::prompt::keep_window_open();
            }
            ExitCode::from(if error.is::<usage::UsageError>() { 2 } else { 1 })
        }
    };
    stderr::flush();
    code
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
