//! The subcommands, one a file.
//!
//! Each writes its answer to standard output with `writeln!(..)?`, since `println!` panics on a closed pipe, and
//! everything else to standard error through `tracing`.

mod bench;
mod completions;
mod count;
mod search;
mod self_test;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Search(search::Args),
    Count(count::Args),
    SelfTest(self_test::Args),
    Bench(bench::Args),
    Completions(completions::Args),
}

impl Command {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Search(args) => search::run(args),
            Self::Count(args) => count::run(args),
            Self::SelfTest(args) => self_test::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}
