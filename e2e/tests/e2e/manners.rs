//! Sharing a computer, and stopping in good order.

use crate::harness::{Computer, Database, Proxy, Request, Server, eventually, range_lasting};

#[cfg(target_os = "linux")]
#[test]
fn held_to_one_cpu_it_runs_one_worker_at_the_lowest_priority() {
    use std::fs::{read_dir, read_to_string};

    let server = Server::with_unit(&range_lasting(5.0));
    let status = read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let cpu = allowed.trim().split([',', '-']).next().unwrap();
    let computer = Computer::new(server.url());
    let mut client =
        crate::harness::Process::start(computer.plain_command(&["taskset", "-c", cpu]).args(["--on-battery", "run"]));
    client.says("with 1 thread.");
    client.says("Searching");
    eventually("one worker, at nice 19", || {
        let threads = read_dir(format!("/proc/{}/task", client.id())).unwrap().flatten();
        let stats = threads.flat_map(|thread| read_to_string(thread.path().join("stat")));
        let nice = |stat: String| Some(stat.split_once("(search) ")?.1.split(' ').nth(16)?.to_owned());
        stats.filter_map(nice).eq(["19"]).then_some(())
    });
}

#[test]
fn finish_delivers_the_current_unit_and_takes_no_other() {
    let (server, range) = (Server::start(Database::sqlite(), &[]), range_lasting(0.5));
    server.create_range(&range, 3, 1);
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    let mut client = computer.start_slowly();
    eventually("a second lease", || (computer.files("units", "lease").len() == 2).then_some(()));
    assert!(computer.start(&[]).exits_with(1).contains("another sqfgap-client is running"));
    computer.start(&["--finish"]).exits_with(0);
    client.says("Handed a unit back");
    drop(client);

    // With no client running, the flag does the job itself.
    computer.start(&["--finish"]).exits_with(0);
    computer.assert_holds_nothing();
    assert_eq!((proxy.requests(Request::is_lease).len(), proxy.checksums().len()), (2, 1));
}

#[test]
fn a_unit_that_is_handed_back_goes_to_another_volunteer_at_once() {
    let range = range_lasting(0.5);
    let server = Server::with_unit(&range);
    let computer = Computer::new(server.url());
    let client = computer.start_slowly();
    computer.start(&["--hand-back"]).exits_with(0);
    client.exits_with(0);
    computer.assert_holds_nothing();

    assert!(Computer::new(server.url()).work(&[]).contains("Delivered"));
    server.assert_searched_once(&range);
}

#[test]
fn an_idle_client_says_why_and_takes_work_when_it_comes() {
    let server = Server::start(Database::sqlite(), &[]);
    let computer = Computer::new(server.url());
    let mut client = computer.start(&[]);
    assert!(client.says("Waiting for work: ").contains("range"));
    server.create_range(&range_lasting(0.01), 1, 1);
    client.says("Found a gap of length 14 at 1043460553364.");
    client.says("Delivered. Credit: 1 unit");
}
