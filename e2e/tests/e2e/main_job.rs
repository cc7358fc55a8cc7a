//! From the admin's range to proven records.

use std::net::TcpListener;

use sqfgap_core::{SearchRange, published};

use crate::harness::{Computer, Database, Process, Server, eventually, program, published_gaps};

on_both_databases!(two_volunteers_verify_the_start_of_appendix_b);

fn two_volunteers_verify_the_start_of_appendix_b(database: Database) {
    let server = Server::start(database, &[]);
    let range = SearchRange::new(1, 10u128.pow(13) + 1, 14).unwrap();
    server.create_range(&range, 3, 2);
    let names = ["Zoë 李", "volunteer-a"];
    std::thread::scope(|scope| {
        for name in names {
            let computer = Computer::new(server.url());
            scope.spawn(move || computer.work(&["--name", name, "--threads", "2"]));
        }
    });

    let (bound, squarefree) = published::squarefree_counts()[13];
    assert_eq!(server.completed_count(), bound - squarefree);
    assert_eq!(server.gaps(), published_gaps(&range));
    assert_eq!(server.final_credit(), names.map(|name| (name.to_owned(), range.width())));
    let record = eventually("a proven record", || {
        server.get("records")["records"].as_array()?.iter().find(|record| record["status"] == "proven").cloned()
    });
    assert_eq!((record["length"].as_u64(), record["start"].as_str()), (Some(14), Some("1043460553364")));
    assert!(names.iter().all(|name| server.page("/").contains(name)));
}

#[test]
fn the_demo_proves_the_first_records_from_nothing() {
    let flags = ["--up-to", "13", "--listen", "127.0.0.1:0", "--exit"];
    let output = Process::start(program("sqfgap-demo", &[]).args(flags)).exits_with(0);
    for record in &published::first_occurrences()[..13] {
        let row = [record.gap.length.to_string(), record.gap.start.to_string(), "proven".into()];
        assert!(output.lines().any(|line| line.split_whitespace().eq(&row)), "{row:?}");
    }
}

#[test]
fn a_server_that_cannot_start_says_why_in_one_sentence() {
    let database = Database::sqlite();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let busy = taken.local_addr().unwrap().to_string();
    // The near end of a connection is a port that is ours, and on which nothing listens.
    let deaf = std::net::TcpStream::connect(&busy).unwrap();
    let unreachable = format!("postgres://user:secret@{}/sqfgap", deaf.local_addr().unwrap());
    for (listen, url, cause) in [
        (busy.as_str(), database.url.as_str(), "in use"),
        ("127.0.0.1:0", &unreachable, "database"),
        ("127.0.0.1:0", "sqlite://no/such/folder/sqfgap.db", "database"),
    ] {
        let mut server = program("sqfgap-server", &[]);
        server.args(["--listen", listen, "--database", url]).env("SQFGAP_ADMIN_TOKEN", "the-admin-token-of-the-tests");
        let output = Process::start(server.current_dir(&database.folder)).exits_with(1);
        assert!(output.lines().count() == 1 && output.contains(cause) && !output.contains("secret"), "{output}");
    }
}
