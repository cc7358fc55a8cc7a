use std::io::{Write, stdout};

use crate::options::Bounds;
use crate::usage;

/// Count the integers in a range that are not square-free
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    bounds: Bounds,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let count = sqfgap_core::count_non_squarefree(args.bounds.from, args.bounds.to).map_err(usage)?;
    Ok(writeln!(stdout(), "{count}")?)
}
