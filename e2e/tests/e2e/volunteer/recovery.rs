//! Whatever a server forgets or refuses, no work is lost, and none is done twice.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde_json::json;
use sqfgap_core::SearchRange;
use sqfgap_protocol::{ErrorCode, ErrorReply, Problem};

use crate::harness::{
    Action, Computer, Database, Proxy, Request, Response, Server, copy_folder, eventually, range_lasting,
};

/// As if `server` had taken the place of the one behind the proxy.
fn divert_to(server: SocketAddr) -> impl FnMut(&mut Request) -> Action {
    move |request| request.send(server).map_or(Action::DropReply, Action::Answer)
}

fn answer_submits(answer: Response) -> impl FnMut(&mut Request) -> Action {
    move |request| if request.is_submit() { Action::Answer(answer.clone()) } else { Action::Pass }
}

fn refusal() -> Response {
    Response::new(400, json!(ErrorReply { error: Problem::new(ErrorCode::InvalidRequest, "no, thanks") }))
}

/// A computer whose result could not be delivered.
fn with_full_outbox(proxy: &Proxy) -> Computer {
    proxy.set_rule(answer_submits(Response::html(502)));
    let computer = Computer::new(proxy.url());
    computer.start(&[]).says("Cannot deliver");
    computer
}

/// A server with one unit, and a second on a backup from before the unit's first lease. Both know the computer's key.
fn with_backup(range: &SearchRange) -> ([Server; 2], Proxy, Computer) {
    let server = Server::start(Database::sqlite(), &[]);
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    computer.work(&[]);
    server.create_range(range, 1, 1);
    let (database, backup) = (server.kill(), Database::sqlite());
    copy_folder(database.folder.path(), backup.folder.path());
    let servers = [database, backup].map(|database| Server::start(database, &[]));
    proxy.set_rule(divert_to(servers[0].address));
    (servers, proxy, computer)
}

#[test]
fn a_checkpoint_survives_a_restored_server_that_hands_out_its_unit_again() {
    // Either kind of request may be the first to meet the restored server.
    for heartbeat_first in [true, false] {
        let range = range_lasting(0.5);
        let ([_, ref restored], proxy, computer) = with_backup(&range);
        drop(computer.start_slowly());
        let mut divert = divert_to(restored.address);
        proxy.set_rule(move |request| match request.is_lease() == heartbeat_first && request.method == "POST" {
            true => Action::Answer(Response::html(502)),
            false => divert(request),
        });
        let old_lease = computer.files("units", "lease").remove(0);
        let client = computer.start(&["--cpu-percent", "3"]);
        eventually("the old lease to go", || (!old_lease.exists()).then_some(()));
        proxy.set_rule(divert_to(restored.address));
        let has_checkpoint = |lease: &PathBuf| lease.with_extension("checkpoint").exists();
        eventually("a new lease with a checkpoint", || {
            computer.files("units", "lease").into_iter().find(has_checkpoint)
        });
        assert!(!client.output().contains("Searching"));
        drop(client);

        let output = computer.work(&[]);
        assert!(output.contains("Resuming") && !output.contains("Searching"));
        restored.assert_searched_once(&range);
    }
}

#[test]
fn a_result_survives_a_restored_server_that_hands_out_its_unit_again() {
    let range = range_lasting(0.01);
    let ([server, restored], proxy, computer) = with_backup(&range);
    let mut divert = divert_to(server.address);
    proxy.set_rule(move |request| if request.is_submit() { Action::Hang } else { divert(request) });
    computer.start(&[]).says("Finished");

    proxy.set_rule(divert_to(restored.address));
    let output = computer.work(&[]);
    assert!(output.contains("sends that result") && !output.contains("Searching"));
    restored.assert_searched_once(&range);
}

#[test]
fn a_server_on_an_empty_database_is_waited_for() {
    let (range, empty) = (range_lasting(0.01), Server::start(Database::sqlite(), &[]));
    let server = Server::with_unit(&range);
    let proxy = Proxy::honest(&server);
    let computer = with_full_outbox(&proxy);

    // It happens to a client that is running, and then to one that starts.
    let mut running = computer.start(&[]);
    running.says("Cannot deliver");
    proxy.set_rule(divert_to(empty.address));
    running.says("does not know this key any more");
    let asked = proxy.requests(|_| true).len();
    eventually("more attempts", || (proxy.requests(|_| true).len() > asked + 6).then_some(()));
    running.signal("TERM");
    running.exits_with(0);
    let mut starting = computer.start(&["--exit-when-idle"]);
    starting.says("does not know this key");

    proxy.set_rule(|_| Action::Pass);
    starting.exits_with(0);
    server.assert_searched_once(&range);
}

#[test]
fn what_an_empty_database_refused_is_sent_later_though_its_unit_never_comes_again() {
    let empty = Server::start(Database::sqlite(), &[]);
    for restart in [false, true] {
        let range = range_lasting(0.01);
        let server = Server::with_unit(&range);
        let proxy = Proxy::honest(&server);
        let computer = with_full_outbox(&proxy);
        proxy.set_rule(divert_to(empty.address));
        let mut client = computer.start(&["--register-again"]);
        client.says("The server refused a result");
        assert_eq!(computer.files("refused", "result").len(), 1);

        if restart {
            drop(client);
            client = computer.start(&[]);
        }
        proxy.set_rule(|request| if request.is_lease() { Action::Answer(Response::html(502)) } else { Action::Pass });
        client.says("Delivered a result that had been refused");
        eventually("the copy to go", || computer.files("refused", "result").is_empty().then_some(()));
        server.assert_searched_once(&range);
    }
}

#[test]
fn a_result_that_cannot_get_through_outlives_its_lease_and_is_not_searched_again() {
    for (answer, cause) in [(Response::html(413), "too large (413)"), (refusal(), "no, thanks")] {
        let (server, range) = (Server::start(Database::sqlite(), &["--lease-seconds", "1"]), range_lasting(0.01));
        server.create_range(&range, 1, 1);
        let proxy = Proxy::start(&server, answer_submits(answer));
        let computer = Computer::new(proxy.url());
        let mut client = computer.start(&[]);
        client.says(cause);
        client.says("sends that result");
        assert_eq!(client.output().matches("Searching").count(), 1);
        drop(client);

        proxy.set_rule(|_| Action::Pass);
        assert!(!computer.work(&[]).contains("Searching"));
        server.assert_searched_once(&range);
    }
}

#[test]
fn a_refused_result_that_cannot_be_copied_stays_in_the_outbox() {
    let range = range_lasting(0.01);
    let server = Server::with_unit(&range);
    let proxy = Proxy::honest(&server);
    let computer = with_full_outbox(&proxy);
    fs::write(computer.path("refused"), "a file in the folder's place").unwrap();
    proxy.set_rule(answer_submits(refusal()));
    let output = computer.start(&["--exit-when-idle"]).exits_with(0);
    assert!(output.contains("no, thanks. It stays where it is") && !output.contains("Searching"));
    assert_eq!(computer.files("outbox", "result").len(), 1);

    proxy.set_rule(|_| Action::Pass);
    assert!(!computer.work(&[]).contains("Searching"));
    server.assert_searched_once(&range);
}
