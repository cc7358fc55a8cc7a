//! What the client remembers from one start to the next, and what it says of that.

use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use crate::harness::{
    Action, Computer, Database, Process, Proxy, Response, Server, eventually, program, range_lasting,
};

fn state_folder(computer: &Computer) -> PathBuf {
    computer.path("key").ancestors().nth(3).unwrap().into()
}

/// The client with `args`, and no server named.
fn start_in(computer: &Computer, args: &[&str]) -> Process {
    Process::start(program("sqfgap-client", &[]).args(args).env("SQFGAP_STATE_DIR", state_folder(computer)))
}

fn status(computer: &Computer) -> String {
    start_in(computer, &["status"]).exits_with(0)
}

fn wait_for_leases(computer: &Computer, count: usize) {
    eventually("the leases", || (computer.files("units", "lease").len() == count).then_some(()));
}

#[test]
fn the_client_alone_rejoins_the_last_server_that_took_its_key() {
    let server = Server::start(Database::sqlite(), &[]);
    let computer = Computer::new(server.url());
    computer.work(&["--name", "volunteer-a", "--cpu-percent", "30%"]);
    let mistyped = Proxy::start(&server, |_| Action::Answer(Response::html(404)));
    let folder = state_folder(&computer);
    start_in(&computer, &["--server", &mistyped.url()]).exits_with(1);

    let mut client = Process::start(program("sqfgap-client", &[]).env("SQFGAP_STATE_DIR", folder));
    assert_eq!(client.says("Volunteering for "), format!("{}/ with 1 thread at 30%.", server.url()));
    client.says("You are volunteer-a.");
}

#[test]
fn status_and_the_server_show_a_units_progress_and_status_its_result_and_credit() {
    let server = Server::with_unit(&range_lasting(0.5));
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    let client = computer.start_slowly();
    assert!(status(&computer).contains("Client    running\n"));
    drop(client);
    let stopped = status(&computer);

    proxy.set_rule(|request| if request.is_submit() { Action::Hang } else { Action::Pass });
    let mut client = computer.start(&["--cpu-percent", "3"]);
    let resumed = client.says("Resuming at ");
    let (percent, unit) = resumed.trim_end_matches('.').split_once("% of ").unwrap();
    let rows = format!("Client    not running\nUnit      {unit}, lengths 14 and up\nProgress  {percent}% at the last");
    assert!(stopped.contains(&rows) && stopped.contains("Outbox    empty\n"), "{stopped}");
    let heartbeats = || proxy.requests(|request| request.target.ends_with("/heartbeat")).into_iter().next();
    let reported = 100.0 * eventually("a heartbeat", heartbeats).json()["progress"].as_f64().unwrap();
    assert!(reported > 0.0 && reported > percent.parse::<f64>().unwrap() - 0.1, "{reported} against {percent}");
    drop(client);

    computer.start(&[]).says("Finished");
    proxy.set_rule(|_| Action::Answer(Response::html(502)));
    assert!(status(&computer).contains("Unit      none\nOutbox    1 result\nCredit    not known: the answer (502"));
    proxy.set_rule(|_| Action::Pass);
    computer.work(&["--name", "volunteer-a"]);
    let delivered = status(&computer);
    assert!(delivered.contains("Name      volunteer-a\n") && delivered.contains("Credit    1 unit, "), "{delivered}");
}

#[test]
fn a_closed_terminal_saves_and_stops_the_client_unless_it_runs_under_nohup() {
    let server = Server::with_unit(&range_lasting(0.5));
    let computer = Computer::new(server.url());
    drop(computer.start_slowly());
    let start = |wrapper| Process::start(computer.command(wrapper).args(["--cpu-percent", "3"]));

    // The tests themselves may be running under `nohup`.
    #[cfg(target_os = "linux")]
    {
        let mut client = start(&["env", "--default-signal=HUP"]);
        client.says("Resuming");
        client.signal("HUP");
        assert!(client.exits_with(0).contains("Saved at"));
    }

    let mut client = start(&["nohup"]);
    client.says("Resuming");
    client.signal("HUP");
    computer.start(&["--hand-back"]).exits_with(0);
    assert!(client.exits_with(0).contains("Handed a unit back"));
}

#[test]
fn a_request_to_finish_holds_until_it_is_carried_out_or_taken_back() {
    let (server, range) = (Server::start(Database::sqlite(), &[]), range_lasting(0.8));
    server.create_range(&range, 3, 1);
    let computer = Computer::new(server.url());
    let mut client = computer.start_slowly();
    wait_for_leases(&computer, 2);
    computer.start(&["--finish"]).exits_with(0);
    client.says("Handed a unit back");
    computer.start(&["--keep-working"]).exits_with(0);
    client.says("will keep working");
    wait_for_leases(&computer, 2);

    // This request is never seen by the client that it was meant for, and the next is killed too.
    client.signal("STOP");
    computer.start(&["--finish"]).exits_with(0);
    drop(client);
    computer.start(&["--cpu-percent", "1"]).says("As asked earlier");
    assert!(status(&computer).contains("; it will finish its unit"));
    assert_eq!(computer.start(&[]).exits_with(0).matches("Delivered").count(), 1);
    computer.assert_holds_nothing();

    assert_eq!(computer.work(&[]).matches("Delivered").count(), 2);
}

#[test]
fn a_reserve_is_fetched_up_to_the_servers_limit_and_searched_offline() {
    let (server, range) = (Server::start(Database::sqlite(), &["--leases-per-computer", "5"]), range_lasting(0.5));
    server.create_range(&range, 6, 1);
    let proxy = Proxy::start(&server, |request| if request.is_submit() { Action::Hang } else { Action::Pass });
    let computer = Computer::new(proxy.url());
    let mut client = computer.start(&["--reserve-hours", "24", "--cpu-percent", "1"]);
    assert!(client.says("The units in hand last about").contains("not 24.0 h. The server says: a computer may hold 5"));
    assert!(computer.files("units", "lease").len() > 2);
    drop(client);

    proxy.set_rule(|_| Action::Answer(Response::html(503)));
    let client = computer.start(&["--exit-when-idle"]);
    eventually("five results", || (computer.files("outbox", "result").len() == 5).then_some(()));
    proxy.set_rule(|_| Action::Pass);
    client.exits_with(0);
    server.assert_searched_once(&range);
}

#[test]
fn a_log_that_nobody_reads_holds_up_neither_the_work_nor_the_exit() {
    let range = range_lasting(0.01);
    let server = Server::with_unit(&range);
    let (mut log, _unread) = UnixStream::pair().unwrap();
    log.set_nonblocking(true).unwrap();
    while log.write(b"\n").is_ok() {}
    log.set_nonblocking(false).unwrap();

    let computer = Computer::new(server.url());
    let mut command = computer.command(&["timeout", "--signal=KILL", "120"]);
    assert!(command.arg("--exit-when-idle").stderr(OwnedFd::from(log)).status().unwrap().success());
    server.assert_searched_once(&range);
}
