//! What `search` and `merge` print as JSON, a server imports.

use sqfgap_core::SearchRange;
use sqfgap_core::search::{Engine, Search, Simd};

use crate::harness::{Database, Server, program};

#[test]
fn a_whole_search_and_merged_shares_are_imported() {
    let folder = tempfile::tempdir().unwrap();
    let print = |line: &str| {
        let mut command = program("sqfgap-client", &[]);
        let output = command.args(line.split(' ')).args(["--format", "json"]).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    for index in 1..=3 {
        let share = print(&format!("search 1e10 3e10 --min-length 10 --share {index}/3"));
        std::fs::write(folder.path().join(format!("{index}.json")), share).unwrap();
    }
    let server = Server::start(Database::sqlite(), &[]);
    for line in ["search 1 1e10 --min-length 10", "merge . --name volunteer-a"] {
        assert_eq!(server.post("units/import", print(line))["imported"], 1);
    }
    let range = SearchRange::new(1, 30_000_000_000, 10).unwrap();
    assert_eq!(server.gaps(), Search::new(range, Engine::Auto, Simd::Auto).unwrap().run(1));
    assert!(server.page("/history").contains("volunteer-a"));
}
