//! From the admin's range to proven records.

use std::net::TcpListener;

use sqfgap_core::published;

use crate::harness::{Database, Process, Server, main_job, program};

on_both_databases!(two_volunteers_verify_the_start_of_appendix_b);

fn two_volunteers_verify_the_start_of_appendix_b(database: Database) {
    main_job::run(&Server::start(database, &[]), [program, program]);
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
