//! `admin volunteers`.

use anyhow::bail;
use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::connection::Connection;
use super::tables::{Column, items, number, table, text, work};
use crate::rules::identity::fold_name;

/// How many names a refusal lists.
const NAMES_SHOWN: usize = 10;

#[derive(Args)]
pub(super) struct Who {
    /// A name, a part of one that fits nobody else, or an id
    volunteer: String,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// List the volunteers (the default)
    List {
        /// Only those whose name holds this
        part: Option<String>,
    },
    /// End a volunteer's leases, and send their units out again
    Ban {
        #[command(flatten)]
        who: Who,
        /// Shown to you and to their client
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
    /// Lift a ban
    Unban(Who),
    /// Let a volunteer complete the quorums that need a trusted one
    Trust(Who),
    /// Take that trust back
    Untrust(Who),
    /// After a wrong result, count their valid ones again and end their probation
    LiftDoubt(Who),
    /// Give a volunteer another name
    Rename {
        #[command(flatten)]
        who: Who,
        new_name: String,
    },
    /// Replace a lost key, and print the new one
    ResetKey(Who),
}

const COLUMNS: &[Column] = &[
    ("ID", |one| text(&one["id"])),
    ("NAME", |one| text(&one["name"])),
    ("UNITS", |one| text(&one["credit"]["units"])),
    ("VERIFIED", |one| work(number(&one["verified_work"]))),
    ("PENDING", |one| work(number(&one["pending_work"]))),
    ("WRONG", |one| text(&one["wrong_results"])),
    ("STANDING", standing),
];

fn standing(volunteer: &Value) -> String {
    let flags = [("trusted", "trusted"), ("on_probation", "on probation"), ("banned", "banned")];
    let words: Vec<_> = flags.into_iter().filter(|(field, _)| volunteer[field] == true).map(|(_, word)| word).collect();
    let reason = volunteer["ban_reason"].as_str().map(|_| format!(": {}", text(&volunteer["ban_reason"])));
    if words.is_empty() { "good".to_owned() } else { words.join(", ") + &reason.unwrap_or_default() }
}

/// The id of the volunteer whom `who` names. It is refused if it could mean two, as a volunteer may be called "7".
pub(super) async fn find(server: &Connection, who: &str) -> anyhow::Result<i64> {
    if let Some(Ok(id)) = who.strip_prefix("id:").map(str::parse) {
        return Ok(id);
    }
    let found = server.list("volunteers", "volunteers", &[("search", Some(who.to_owned()))]).await?;
    let found = if who.is_empty() { &[] } else { items(&found["volunteers"]) };
    let named = found.iter().find(|one| one["name"].as_str().is_some_and(|name| fold_name(name) == fold_name(who)));
    let id_of = |one: &Value| one["id"].as_i64().unwrap_or(0);
    match (who.parse::<i64>(), named, found) {
        (Ok(id), Some(named), _) if id != id_of(named) => {
            bail!("{id} is an id, and also the name of volunteer {}: write id:{id} or id:{0}", id_of(named))
        }
        (Ok(id), ..) => Ok(id),
        (_, Some(one), _) | (_, _, [one]) => Ok(id_of(one)),
        (_, _, []) => bail!("no volunteer has {who:?} in their name"),
        (_, _, several) => {
            let names: Vec<_> = several
                .iter()
                .take(NAMES_SHOWN)
                .map(|one| format!("{} (id {})", text(&one["name"]), id_of(one)))
                .collect();
            bail!("{} volunteers have {who:?} in their name, so nothing was done: {}", several.len(), names.join(", "))
        }
    }
}

impl Command {
    pub(super) async fn run(self, server: &Connection) -> anyhow::Result<()> {
        let (who, method, order, body) = match self {
            Self::List { part } => {
                let found = server.list("volunteers", "volunteers", &[("search", part)]).await?;
                return server
                    .print(&found, |found| table(items(&found["volunteers"]), COLUMNS, "There is no such volunteer."));
            }
            Self::Ban { who, reason } => (who, Method::POST, "/ban", json!({"reason": reason})),
            Self::Unban(who) => (who, Method::POST, "/unban", Value::Null),
            Self::Trust(who) => (who, Method::POST, "/trust", Value::Null),
            Self::Untrust(who) => (who, Method::POST, "/untrust", Value::Null),
            Self::LiftDoubt(who) => (who, Method::POST, "/lift-doubt", Value::Null),
            Self::Rename { who, new_name } => (who, Method::PATCH, "", json!({"name": new_name})),
            Self::ResetKey(who) => (who, Method::POST, "/reset-key", Value::Null),
        };
        let id = find(server, &who.volunteer).await?;
        server.print(
            &server.change(method, &format!("volunteers/{id}{order}"), body).await?,
            |reply| match &reply["key"] {
                Value::Null => table(std::slice::from_ref(reply), COLUMNS, ""),
                key => format!(
                    "The new key of {} is shown only this once. They pass it with --key:\n{}",
                    text(&reply["name"]),
                    text(key)
                ),
            },
        )
    }
}
