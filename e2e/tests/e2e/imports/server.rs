//! The server's modules, and their layers.

use std::collections::BTreeSet;

use super::graph::Name;
use super::{circles, program};

/// The server's top-level modules, from the highest. One may import only from the lines below its own.
const SERVER_LAYERS: &[&[&str]] = &[
    &["cli"],
    &["api", "site"],
    &["http", "workers"],
    &["import"],
    &["export"],
    &["app"],
    &["rules"],
    &["config"],
    &["store"],
    &["error", "time"],
];

#[test]
fn the_server_has_no_circle() {
    let circles = circles(&program("server"));
    assert!(circles.is_empty(), "{circles:#?}");
}

#[test]
fn the_servers_imports_run_down_its_layers() {
    // `lib.rs` is above them all.
    let depth = |module: &Name| {
        let top = module.get(1)?;
        let line = SERVER_LAYERS.iter().position(|line| line.contains(&top.as_str()));
        Some(line.unwrap_or_else(|| panic!("give the module {top} a place in SERVER_LAYERS")))
    };
    let server = program("server");
    let upward = server.imports().into_iter().filter(|(from, to)| from.get(1) != to.get(1) && depth(to) <= depth(from));
    let upward: Vec<_> = upward.map(|(from, to)| format!("{} -> {}", from.join("::"), to.join("::"))).collect();
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn only_the_store_knows_sql_and_the_rules_know_no_http() {
    let server = program("server");
    let users = |other: &str| -> BTreeSet<_> {
        let uses = server.paths().filter(|(_, path)| path.len() > 1 && path[0] == other);
        uses.map(|(module, _)| module.get(1).unwrap_or(&module[0]).as_str()).collect()
    };
    assert_eq!(users("sqlx"), ["store"].into());
    for other in ["axum", "utoipa"] {
        assert!(users(other).contains("api") && !users(other).contains("rules"), "{other}: {:?}", users(other));
    }
}
