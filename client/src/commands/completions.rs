use std::io::{Write, stdout};

/// Print a completion script for a shell
#[derive(clap::Args)]
pub(crate) struct Args {
    shell: clap_complete::Shell,
}

pub(crate) fn run(args: Args, mut command_line: clap::Command) -> anyhow::Result<()> {
    // The generator panics when a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command_line, "sqfgap-client", &mut script);
    Ok(stdout().write_all(&script)?)
}
