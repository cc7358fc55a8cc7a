//! `admin imports`.

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::connection::Connection;
use super::tables::{Column, items, position, remarks, table, text};

#[derive(Subcommand)]
pub(super) enum Command {
    /// List the imports (the default)
    List,
    /// Import units: another server's export, or the JSON of `sqfgap-client search` or `merge`
    Units(File),
    /// Import a sheet of ranges, as CSV
    Ranges {
        #[command(flatten)]
        file: File,
        /// The minimum length of the rows that give none
        #[arg(long, value_name = "L")]
        min_length: Option<u32>,
        /// How to read a date such as 03/04/2005
        #[arg(long, value_parser = ["dmy", "mdy"])]
        date_order: Option<String>,
    },
    /// Add a gap that was found elsewhere
    Gap {
        start: String,
        length: u32,
        /// Whom to credit
        #[arg(long, value_name = "NAME")]
        finder: String,
        /// The day on which it was found
        #[arg(long, value_name = "DATE")]
        found: Option<String>,
        /// Check it, but store nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Remove an import's ranges and credits; its gaps stay
    Remove { id: i64 },
}

#[derive(Args)]
pub(super) struct File {
    file: PathBuf,
    /// Take all of it for verified, on your word
    #[arg(long)]
    vouch: bool,
    /// Check it, but store nothing
    #[arg(long)]
    dry_run: bool,
}

const IMPORTS: &[Column] = &[
    ("ID", |import| text(&import["id"])),
    ("SOURCE", |import| text(&import["source"])),
    ("KIND", |import| text(&import["kind"])),
    ("WHEN", |import| text(&import["created_at"])),
    ("RANGES", |import| text(&import["ranges"])),
    ("UNVERIFIED", |import| text(&import["unverified_ranges"])),
    ("REFUTED", |import| text(&import["refuted_ranges"])),
    ("CREDITS", |import| text(&import["credits"])),
];

const RANGES: &[Column] = &[
    ("VOLUNTEER", |range| text(&range["volunteer"])),
    ("COMPUTER", |range| text(&range["computer"])),
    ("FROM", |range| position(&range["from"])),
    ("TO", |range| position(&range["to"])),
    ("LENGTH", |range| format!("{}+", text(&range["min_length"]))),
    ("COMPLETED", |range| text(&range["completed"])),
];

impl Command {
    pub(super) async fn run(self, server: &Connection) -> anyhow::Result<()> {
        match self {
            Self::List => {
                let imports = server.list("imports", "imports", &[]).await?;
                server
                    .print(&imports, |imports| table(items(&imports["imports"]), IMPORTS, "Nothing has been imported."))
            }
            Self::Units(file) => file.send(server, "units/import", &[]).await,
            Self::Ranges { file, min_length, date_order } => {
                let options = [("min_length", min_length.map(|length| length.to_string())), ("date_order", date_order)];
                file.send(server, "ranges/import", &options).await
            }
            Self::Gap { start, length, finder, found, dry_run } => {
                let gap = json!({"start": start, "length": length, "finder": finder, "found": found});
                server.print(&server.change(Method::POST, &format!("gaps?dry_run={dry_run}"), gap).await?, |gap| {
                    let news = if gap["is_new"] == true { "new here" } else { "known already" };
                    format!("The gap is true, and {news}. {}\n{}", outcome(gap), remarks("Note", &gap["notes"]))
                })
            }
            Self::Remove { id } => {
                let removed = server.change(Method::DELETE, &format!("imports/{id}"), Value::Null).await?;
                server.print(&removed, |import| {
                    format!("Removed, but for its gaps:\n{}", table(std::slice::from_ref(import), IMPORTS, ""))
                })
            }
        }
    }
}

impl File {
    async fn send(self, server: &Connection, route: &str, options: &[(&str, Option<String>)]) -> anyhow::Result<()> {
        let flags = [("vouch", Some(self.vouch.to_string())), ("dry_run", Some(self.dry_run.to_string()))];
        let request = server.request(Method::POST, route, &[options, &flags].concat()).body(read(&self.file)?);
        server.print(&server.reply(request).await?, |report| {
            let [new, known, gaps] = ["imported", "already_known", "new_gaps"].map(|name| text(&report[name]));
            let ranges = report["ranges"].as_array().map(|ranges| table(ranges, RANGES, "")).unwrap_or_default();
            let counts = format!("New ranges: {new}. Known ranges: {known}. New gaps: {gaps}.");
            format!("{ranges}{counts} {}\n{}", outcome(report), remarks("Note", &report["notes"]))
        })
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

fn outcome(report: &Value) -> String {
    match &report["import"] {
        _ if report["dry_run"] == true => "Nothing was stored.".to_owned(),
        Value::Null => String::new(),
        id => format!("This is import {}.", text(id)),
    }
}
