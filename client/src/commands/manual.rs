use std::path::PathBuf;

use anyhow::Context;

/// Write the manual pages into a folder, for a package
#[derive(clap::Args)]
pub(crate) struct Args {
    folder: PathBuf,
}

pub(crate) fn run(Args { folder }: Args, command_line: clap::Command) -> anyhow::Result<()> {
    let written = std::fs::create_dir_all(&folder).and_then(|()| clap_mangen::generate_to(command_line, &folder));
    written.with_context(|| format!("cannot write into {}", folder.display()))
}
