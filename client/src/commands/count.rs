use std::io::{Write, stdout};

use crate::options::RangeEnds;
use crate::usage::usage;

/// Count the integers in a range that are not square-free
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    ends: RangeEnds,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let count = sqfgap_core::count_non_squarefree(args.ends.from, args.ends.to).map_err(usage)?;
    Ok(writeln!(stdout(), "{count}")?)
}
