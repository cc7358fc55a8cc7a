//! The subcommands, one a file.
//!
//! Each writes its answer to standard output with `writeln!(..)?`, since `println!` panics on a closed pipe, and
//! everything else to standard error through `tracing`.

mod completions;
mod count;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Count(count::Args),
    Completions(completions::Args),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Count(args) => count::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}
