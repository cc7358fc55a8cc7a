//! A project from an empty folder to a proven record, by the commands of docs/server.md alone.

use std::process::Command;

use serde_json::Value;
use sqfgap_core::published;

use crate::harness::{Computer, Database, Process, Request, Server, eventually, number, program};

struct Project {
    folder: tempfile::TempDir,
    address: String,
}

impl Project {
    /// `sqfgap-server` with these words, in the project's folder.
    fn command(&self, words: &str) -> Command {
        let mut command = program("sqfgap-server", &[]);
        command.args(words.split_whitespace()).env("SQFGAP_LISTEN", &self.address).current_dir(&self.folder);
        command
    }

    #[track_caller]
    fn admin(&self, words: &str) -> String {
        Process::start(&mut self.command(&format!("admin {words}"))).exits_with(0)
    }

    #[track_caller]
    fn refused(&self, words: &str) -> String {
        Process::start(&mut self.command(&format!("admin {words}"))).exits_with(1)
    }

    fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.admin(&format!("{words} --json"))).unwrap()
    }
}

#[test]
fn a_project_is_run_by_commands_alone() {
    let mut project = Project { folder: tempfile::tempdir().unwrap(), address: "127.0.0.1:0".to_owned() };
    let mut server =
        Process::start(&mut project.command("--lease-seconds 1h --retry-seconds 1s --leases-per-computer 1"));
    let port: String = server.says("http://127.0.0.1:").chars().take_while(char::is_ascii_digit).collect();
    project.address = format!("127.0.0.1:{port}");
    let url = format!("http://{}", project.address);
    assert!(server.says("no range to search yet").contains("admin ranges next"));
    let loaded = Process::start(&mut project.command("import-history")).exits_with(0);
    assert!(loaded.contains(&project.folder.path().join("sqfgap.db").display().to_string()), "{loaded}");

    // The next record is too large for a test, and a cut that would waste years is refused.
    let next = project.admin("ranges next --dry-run");
    assert!(
        next.contains(&next_record().1.to_string()) && next.contains("shares") && next.contains("Nothing was created"),
        "{next}"
    );
    assert!(next.contains("for one search, and") && next.contains("for a quorum of 2\n"), "{next}");
    assert!(project.admin("ranges create 1 1e6 --quorum 1 --dry-run").contains("for one search\n"));
    let costly = project.refused("ranges create 5.13e18 5.61e20 --unit-size 1e12");
    assert!(costly.contains("555870000") && costly.contains("times less") && costly.contains("--yes"), "{costly}");
    assert!(project.admin("ranges").contains("no range yet"));
    assert!(project.admin("ranges create 1 1.1e12 --min-length 14 --unit-size 4e11").contains("Created range 1."));

    // One volunteer takes the first unit and vanishes, so the others cannot finish it.
    let (gone, a, b) = (Computer::new(&url), Computer::new(&url), Computer::new(&url));
    let mut client = gone.start(&["--name", "volunteer-gone", "--computer", "attic", "--cpu-percent", "1%"]);
    client.says("Searching");
    drop(client);
    a.work(&["--name", "volunteer-a"]);
    b.work(&["--name", "volunteer-b"]);
    eventually("the other units", || (project.json("ranges show 1")["units_verified"] == 2).then_some(()));
    let status = project.admin("status");
    assert!(
        status.contains("Range 1 stands at unit 1: it is leased.")
            && status.contains("volunteer-gone on attic has held"),
        "{status}"
    );
    assert!(
        project.admin("units list 1").contains("searched") && project.admin("units show 1").contains("volunteer-a")
    );
    let lease = project.json("leases list gone")["leases"][0]["id"].to_string();
    assert!(project.admin(&format!("leases revoke {lease}")).contains("revoked"));
    assert!(project.refused("volunteers ban volunteer").contains("3 volunteers have"));
    assert!(project.admin("volunteers ban gone --reason absent").contains("banned: absent"));
    assert!(gone.start(&[]).exits_with(1).contains("absent"));

    b.work(&[]);
    eventually("the range", || {
        project.admin("status").contains("Verified up to     1.1e12, for lengths from 14").then_some(())
    });
    let get = |target: &str| {
        let request = Request { method: "GET".into(), target: target.into(), headers: Vec::new(), body: String::new() };
        serde_json::from_str::<Value>(&request.send(project.address.parse().unwrap()).unwrap().body).unwrap()
    };
    let record = get("/api/v1/records")["records"][13].clone();
    assert_eq!([&record["start"], &record["status"]], ["1043460553364", "proven"]);

    the_other_commands_work(&project);
    assert_every_admin_route_was_used(&get("/api/openapi.json"), &server.output());
}

#[test]
fn one_command_starts_a_new_server_on_the_next_record() {
    let mut database = Database::sqlite();
    for _start in 0..2 {
        let server = Server::start(database, &["--next-record"]);
        let (ranges, next) = (server.get("ranges")["ranges"].clone(), server.get("status")["next_record"].clone());
        assert_eq!((ranges.as_array().unwrap().len(), &next["under_way"]), (1, &Value::Bool(true)), "{ranges}");
        assert_eq!((ranges[0]["min_length"].as_u64(), number(&ranges[0]["to"])), next_record());
        database = server.kill();
    }
}

/// The least length that the project has not settled, and the end of its search.
fn next_record() -> (Option<u64>, u128) {
    let length = published::later_first_gaps().last().unwrap().length + 1;
    let bound = published::best_bounds().into_iter().find(|bound| bound.gap.length == length).unwrap();
    (Some(length.into()), bound.gap.start + 1)
}

fn the_other_commands_work(project: &Project) {
    std::fs::write(project.folder.path().join("units.jsonl"), project.admin("units export --all")).unwrap();
    std::fs::write(project.folder.path().join("ranges.csv"), "name;from;to\nvolunteer-c;1;9").unwrap();
    for (words, said) in [
        ("volunteers unban gone", "good"),
        ("volunteers trust -- -a", "trusted"),
        ("volunteers untrust 2", "good"),
        ("volunteers lift-doubt volunteer-b", "good"),
        ("volunteers rename gone 2", "2"),
        ("volunteers reset-key id:1", "--key"),
        ("volunteers list teer", "volunteer-b"),
        ("units redo 3", "retired"),
        ("ranges set 1 --priority -5", "-5"),
        ("ranges pause 1", "paused"),
        ("status", "the range is paused"),
        ("ranges resume 1", "active"),
        ("ranges cancel 1", "cancelled"),
        ("imports units units.jsonl --dry-run", "Nothing was stored"),
        ("imports ranges ranges.csv --min-length 3", "This is import 3."),
        ("imports gap 98 3 --finder volunteer-c", "new here"),
        ("imports remove 3", "Removed"),
        ("imports", "history"),
        ("leases", "No such lease"),
    ] {
        let output = project.admin(words);
        assert!(output.contains(said), "{words}: {output}");
    }
    assert!(project.refused("volunteers ban 2").contains("write id:2 or id:1"));
    assert!(project.refused("units show 9").contains("there is no unit 9"));
    assert!(project.refused("imports units nothing.jsonl").contains("cannot read nothing.jsonl"));
    assert!(project.refused("status --database sqlite://other.db").contains("no admin token"));
}

/// So that a route cannot be added without a command.
fn assert_every_admin_route_was_used(description: &Value, log: &str) {
    let pattern = |word: &str| if word.parse::<u64>().is_ok() { "{id}".to_owned() } else { word.to_owned() };
    let log = log.split(['/', '"']).map(pattern).collect::<Vec<_>>().join("/");
    for (path, operations) in description["paths"].as_object().unwrap() {
        for (method, _) in
            operations.as_object().unwrap().iter().filter(|(_, operation)| operation["tags"][0] == "admin")
        {
            assert!(log.contains(&format!("{} /{path}/ 20", method.to_uppercase())), "no command used {method} {path}");
        }
    }
}
