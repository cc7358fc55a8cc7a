//! A release's programs and today's work together.

use crate::harness::{Database, Process, Server, main_job, program, replies};
use crate::released;

on_both_databases!(
    released_clients_work_for_todays_server,
    todays_clients_work_for_the_released_server,
    a_released_client_and_todays_make_a_quorum,
    the_history_that_the_release_imported_stays
);

fn released_clients_work_for_todays_server(database: Database) {
    main_job::run(&Server::start(database, &[]), [released, released]);
}

fn todays_clients_work_for_the_released_server(database: Database) {
    main_job::run(&Server::of(released, database, &[]), [program, program]);
}

fn a_released_client_and_todays_make_a_quorum(database: Database) {
    main_job::run(&Server::start(database, &[]), [released, program]);
}

/// The history is too large to keep as a fixture.
fn the_history_that_the_release_imported_stays(database: Database) {
    Process::start(released("sqfgap-server", &[]).args(["import-history", "--database", &database.url])).exits_with(0);
    let server = Server::of(released, database, &[]);
    let routes = ["status", "records", "gaps?min_length=16", "export/ranges.json", "export/units.jsonl"];
    let old = routes.map(|route| replies::get(&server, route));
    let b_files = |server: &Server| {
        let text = server.page("/b051681.txt") + &server.page("/b045882.txt");
        text.lines().filter(|line| !line.starts_with('#')).map(str::to_owned).collect::<Vec<_>>()
    };
    let (old_terms, old_gaps) = (b_files(&server), server.page("/api/v1/export/gaps.csv").lines().count());

    let server = Server::start(server.kill(), &[]);
    for (route, old) in routes.iter().zip(&old) {
        replies::assert_still_says(&server, route, old);
    }
    assert_eq!((b_files(&server), server.page("/api/v1/export/gaps.csv").lines().count()), (old_terms, old_gaps));

    // Today's history adds a search by another engine to the one that the release loaded.
    let database = server.kill();
    Process::start(program("sqfgap-server", &[]).args(["import-history", "--database", &database.url])).exits_with(0);
    let records = Server::start(database, &[]).get("records");
    let record = records["records"].as_array().unwrap().iter().find(|record| record["length"] == 19).unwrap();
    assert_eq!(record["rests_on"]["text"], "2 searches elsewhere by 1 volunteer, with the descent and wide engines");
}
