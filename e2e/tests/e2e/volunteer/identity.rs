//! A server is not its address, and a computer is not its state folder.

use serde_json::json;

use crate::harness::{
    Action, Computer, Database, Process, Proxy, Request, Response, Server, copy_folder, eventually, program,
    range_lasting,
};

/// The client on the state folder of `computer`, for another address.
fn start_for(computer: &Computer, state: &std::path::Path, url: &str, flags: &[&str]) -> Process {
    let mut command = program("sqfgap-client", &[]);
    command.envs(computer.command(&[]).get_envs().filter_map(|(name, value)| Some((name, value?))));
    Process::start(command.args(["--server", url, "--exit-when-idle"]).args(flags).arg("--state-dir").arg(state))
}

#[test]
fn a_second_address_makes_no_second_volunteer_and_gets_the_key_only_from_its_owner() {
    let server = Server::start(Database::sqlite(), &[]);
    let (computer, second) = (Computer::new(server.url()), Proxy::honest(&server));
    computer.work(&["--name", "volunteer-a"]);
    let state = computer.path("key").ancestors().nth(3).unwrap().to_owned();
    let start = |url: &str, flags: &[&str]| start_for(&computer, &state, url, flags);

    let refusal = start(&second.url(), &[]).exits_with(1);
    assert!(refusal.contains(&format!("--server {}/ --moved-from {}/", second.url(), server.url())));
    assert!(!format!("{:?}", second.requests(|_| true)).contains("authorization"));
    assert!(start(&second.url(), &["--moved-from", "localhost:1"]).exits_with(1).contains("check --moved-from"));

    // The flag may stay.
    for _ in 0..2 {
        assert!(start(&second.url(), &["--moved-from", &server.url()]).exits_with(0).contains("You are volunteer-a."));
        assert!(start(&server.url(), &[]).exits_with(1).contains(&format!("--moved-from {}/", second.url())));
    }
    assert_eq!(server.get("volunteers")["volunteers"].as_array().unwrap().len(), 1);
}

#[test]
fn another_database_is_joined_only_when_the_volunteer_asks() {
    let [server, other] = [(); 2].map(|()| Server::start(Database::sqlite(), &[]));
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    computer.work(&["--name", "volunteer-a"]);
    let address = other.address;
    proxy.set_rule(move |request| request.send(address).map_or(Action::DropReply, Action::Answer));

    assert!(computer.start(&["--name", "volunteer-a"]).says("has another database").contains("--register-again"));
    assert_eq!(other.get("volunteers")["volunteers"], json!([]));
    assert!(computer.work(&["--register-again"]).contains("You are volunteer-a."));
    proxy.set_rule(|_| Action::Pass);
    assert!(!computer.work(&[]).contains("WARN"));
}

#[test]
fn of_two_running_copies_of_a_folder_one_says_so_and_becomes_another_computer() {
    let (server, range) = (Server::start(Database::sqlite(), &["--lease-seconds", "12"]), range_lasting(1.0));
    server.create_range(&range, 4, 1);
    let proxy = Proxy::honest(&server);
    let [original, copy] = [(); 2].map(|()| Computer::new(proxy.url()));
    drop(original.start_slowly());
    copy.work(&["--finish"]);
    copy_folder(&original.path(""), &copy.path(""));

    let clients = [&original, &copy].map(|computer| computer.start(&["--cpu-percent", "1"]));
    let is_told = |client: &Process| client.output().contains("A copy of this state folder is running");
    let told = eventually("a warning", || clients.iter().find(|client| is_told(client)));
    eventually("another unit", || told.output().rsplit_once("A copy")?.1.contains("Searching").then_some(()));
    assert_eq!(clients.iter().filter(|client| is_told(client)).count(), 1);
    drop(clients);
    assert!(proxy.requests(|request| request.target.ends_with("/release")).is_empty());

    let id = |computer: &Computer| {
        computer.start(&["--exit-when-idle"]).exits_with(0);
        proxy.requests(Request::is_lease).pop().unwrap().json()["computer"]["id"].clone()
    };
    assert_ne!(id(&original), id(&copy));
    server.assert_searched_once(&range);
}

#[test]
fn a_new_computer_name_reaches_the_server_in_mid_unit() {
    let server = Server::with_unit(&range_lasting(0.5));
    let no_leases =
        |request: &mut Request| if request.is_lease() { Action::Answer(Response::html(502)) } else { Action::Pass };
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    drop(computer.start_slowly());
    proxy.set_rule(no_leases);
    let _client = computer.start(&["--computer", "attic", "--cpu-percent", "1"]);
    eventually("the new name", || server.get("units/1").to_string().contains("attic").then_some(()));
}
