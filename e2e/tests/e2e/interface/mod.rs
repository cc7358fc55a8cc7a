//! The API's description and the programs' help. A snapshot shows any change in the diff, and the comparison with each
//! release refuses a change that would break a program written for it.

mod flags;
mod spec;

use expect_test::expect_file;
use serde_json::Value;

use crate::harness::{Database, Server, help, program, read, read_json, releases};

const SNAPSHOTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/snapshots");

fn todays_spec() -> Value {
    serde_json::from_str(&Server::start(Database::sqlite(), &[]).page("/api/openapi.json")).unwrap()
}

#[test]
fn the_spec_matches_its_snapshot() {
    expect_file![format!("{SNAPSHOTS}/openapi.json")].assert_eq(&format!("{:#}\n", todays_spec()));
}

#[test]
fn the_help_matches_its_snapshots() {
    for name in help::PROGRAMS {
        expect_file![format!("{SNAPSHOTS}/{name}.txt")].assert_eq(&help::of(program, name));
    }
}

#[test]
fn the_spec_keeps_what_each_release_offered() {
    let today = todays_spec();
    for release in releases() {
        let breaks = spec::breaks(&read_json(&release.join("openapi.json")), &today);
        assert!(breaks.is_empty(), "{breaks:#?}");
    }
}

#[test]
fn the_flags_keep_what_each_release_offered() {
    for name in help::PROGRAMS {
        let today = help::of(program, name);
        for release in releases() {
            let breaks = flags::breaks(&read(&release.join(format!("{name}.txt"))), &today);
            assert!(breaks.is_empty(), "{breaks:#?}");
        }
    }
}
