//! `admin units` and `admin leases`.

use anyhow::Context;
use clap::Subcommand;
use reqwest::Method;
use serde_json::Value;

use super::connection::{Connection, write_out};
use super::tables::{Column, age, items, number, position, table, text, work};
use super::volunteers;

#[derive(Subcommand)]
pub(super) enum Command {
    /// List the units that have been cut from a range
    List {
        /// The range's id
        range: i64,
        /// Start at this position
        #[arg(long, value_name = "POSITION", value_parser = sqfgap_core::parse_number)]
        from: Option<u128>,
        /// The most units to list
        #[arg(long, value_name = "N", default_value_t = 100)]
        limit: u32,
    },
    /// Show a unit with its leases and results
    Show { id: i64 },
    /// Send a unit out again, and revoke its leases
    Redo { id: i64 },
    /// Print the verified and the imported units as JSON lines
    Export {
        /// Also those that are only searched, whose gaps are still secret
        #[arg(long)]
        all: bool,
    },
}

#[derive(Subcommand)]
pub(super) enum LeaseCommand {
    /// List the leases that are out, the oldest first (the default)
    List {
        /// Only those of this volunteer: a name, a part of one, or an id
        volunteer: Option<String>,
    },
    /// Free a lease's place, and tell its client to stop
    Revoke { id: i64 },
}

const UNITS: &[Column] = &[
    ("UNIT", |unit| text(&unit["id"])),
    ("RANGE", |unit| text(&unit["range"])),
    ("COVERS", |unit| match &unit["share"] {
        Value::Null => format!("[{}, {})", position(&unit["from"]), position(&unit["to"])),
        share => format!("share {}/{}", text(&share["index"]), text(&share["count"])),
    }),
    ("STATE", |unit| text(&unit["state"])),
    ("LEASES WANTED", |unit| text(&unit["wanted"])),
    ("TASKS CHECKED", |unit| text(&unit["tasks_run"])),
    ("WORK", |unit| work(number(&unit["work"]))),
];

const LEASES: &[Column] = &[
    ("LEASE", |lease| text(&lease["id"])),
    ("UNIT", |lease| text(&lease["unit"])),
    ("VOLUNTEER", |lease| text(&lease["volunteer_name"])),
    ("COMPUTER", |lease| text(&lease["computer_name"])),
    ("STATE", |lease| text(&lease["state"])),
    ("AGE", |lease| age(&lease["issued_at"])),
    ("DONE", |lease| {
        if lease["state"] == "submitted" {
            "100%".to_owned()
        } else {
            format!("{:.0}%", 100.0 * number(&lease["progress"]))
        }
    }),
    ("LAST SEEN", |lease| age(&lease["last_seen_at"]) + " ago"),
];

const RESULTS: &[Column] = &[
    ("RESULT OF", |result| text(&result["volunteer_name"])),
    ("SENT", |result| age(&result["submitted_at"]) + " ago"),
    ("STATE", |result| text(&result["state"])),
    ("STANDING", |result| text(&result["standing"])),
    ("EVIDENCE", |result| text(&result["evidence"])),
    ("CREDIT", |result| text(&result["credit"])),
    ("GAPS", |result| text(&result["gap_count"])),
    ("FAULT", |result| text(&result["fault"])),
];

fn history(unit: &Value) -> String {
    let leases = table(items(&unit["leases"]), LEASES, "It has had no lease.");
    let results = table(items(&unit["results"]), RESULTS, "It has no result.");
    [table(std::slice::from_ref(unit), UNITS, ""), leases, results].join("\n")
}

impl Command {
    pub(super) async fn run(self, server: &Connection) -> anyhow::Result<()> {
        match self {
            Self::List { range, from, limit } => {
                let query = [("cursor", from.map(|from| from.to_string())), ("limit", Some(limit.to_string()))];
                let page = server.reply(server.request(Method::GET, &format!("ranges/{range}/units"), &query)).await?;
                server.print(&page, |page| {
                    let more = page["next"]
                        .as_str()
                        .map(|_| format!("There are more: go on with --from {}", text(&page["next"])));
                    table(items(&page["units"]), UNITS, "No such unit has been cut yet.") + &more.unwrap_or_default()
                })
            }
            Self::Show { id } => server.print(&server.get(&format!("units/{id}")).await?, history),
            Self::Redo { id } => {
                server.print(&server.change(Method::POST, &format!("units/{id}/redo"), Value::Null).await?, history)
            }
            Self::Export { all } => {
                let route = if all { "export/all-units.jsonl" } else { "export/units.jsonl" };
                let mut file = server.send(server.request(Method::GET, route, &[])).await?;
                while let Some(chunk) = file.chunk().await.context("the export broke off, and is not whole")? {
                    write_out(&chunk)?;
                }
                Ok(())
            }
        }
    }
}

impl LeaseCommand {
    pub(super) async fn run(self, server: &Connection) -> anyhow::Result<()> {
        match self {
            Self::List { volunteer } => {
                let id = match volunteer {
                    Some(name) => Some(volunteers::find(server, &name).await?.to_string()),
                    None => None,
                };
                let leases = server.list("leases", "leases", &[("volunteer", id)]).await?;
                server.print(&leases, |leases| table(items(&leases["leases"]), LEASES, "No such lease is out."))
            }
            Self::Revoke { id } => {
                server.print(&server.change(Method::POST, &format!("leases/{id}/revoke"), Value::Null).await?, history)
            }
        }
    }
}
