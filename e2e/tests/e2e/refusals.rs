//! What the server refuses the client, and what the client refuses the server.

use serde_json::json;
use sqfgap_protocol::{ErrorCode, ErrorReply, Problem};

use crate::harness::{Action, Computer, Database, Proxy, Request, Response, Server, range_lasting};

fn refuse(status: u16, code: ErrorCode, message: &str) -> Action {
    Action::Answer(Response::new(status, json!(ErrorReply { error: Problem::new(code, message) })))
}

#[test]
fn an_address_that_is_no_sqfgap_server_is_an_error_only_at_first() {
    let server = Server::start(Database::sqlite(), &[]);
    let proxy = Proxy::honest(&server);
    let computer = Computer::new(proxy.url());
    let other_service = Response::new(200, json!({"service": "other", "version": "1"}));
    for answer in [Response::html(404), other_service, Response::new(302, "").with_header("location: /")] {
        proxy.set_rule(move |_| Action::Answer(answer.clone()));
        assert!(computer.start(&[]).exits_with(1).contains("does not answer as a sqfgap server; check the address"));
    }
    assert!(!format!("{:?}", proxy.requests(|_| true)).contains(&computer.key()));
    let wrong_scheme = Computer::new(server.url().replace("http", "https"));
    assert!(wrong_scheme.start(&[]).exits_with(1).contains("does not answer as a sqfgap server"));

    proxy.set_rule(|_| Action::Pass);
    computer.work(&[]);
    // Now it is more likely a hotel's login page.
    proxy.set_rule(|_| Action::Answer(Response::html(200)));
    let mut client = computer.start(&["--exit-when-idle"]);
    client.says("Trying again");
    proxy.set_rule(|_| Action::Pass);
    client.exits_with(0);
}

#[test]
fn a_ban_stops_the_client_and_keeps_its_result() {
    let range = range_lasting(0.3);
    let server = Server::with_unit(&range);
    let proxy = Proxy::start(&server, |request| if request.is_submit() { Action::Hang } else { Action::Pass });
    let computer = Computer::new(proxy.url());
    let mut client = computer.start(&[]);
    let id = client.says("/volunteers/");
    client.says("Finished");
    drop(client);
    proxy.set_rule(|_| Action::Pass);

    server.post(&format!("volunteers/{id}/ban"), json!({}));
    assert!(computer.start(&[]).exits_with(1).contains("administrator can lift a ban"));
    assert_eq!(computer.files("outbox", "result").len(), 1);
}

#[test]
fn a_client_that_is_too_old_is_told_to_upgrade() {
    let server = Server::start(Database::sqlite(), &["--min-client-version", "999.0.0"]);
    let output = Computer::new(server.url()).start(&[]).exits_with(1);
    assert!(output.contains("999.0.0") && output.contains("Install a newer sqfgap-client"));
}

#[test]
fn a_client_that_becomes_too_old_delivers_its_unit_first() {
    let range = range_lasting(0.3);
    let server = Server::with_unit(&range);
    let proxy =
        Proxy::with_faults(&server, Request::is_lease, [Action::Pass, refuse(426, ErrorCode::ClientTooOld, "old")]);
    assert!(Computer::new(proxy.url()).start(&[]).exits_with(1).contains("Install a newer"));
    server.assert_searched_once(&range);
}

#[test]
fn a_final_refusal_empties_the_outbox_and_leaves_a_copy() {
    let server = Server::with_unit(&range_lasting(0.01));
    let proxy = Proxy::with_faults(&server, Request::is_submit, [refuse(409, ErrorCode::ResultConflict, "no, thanks")]);
    let computer = Computer::new(proxy.url());
    assert!(computer.work(&[]).contains("The server refused a result: no, thanks."));
    assert_eq!(computer.files("refused", "result").len(), 1);
}

#[test]
fn malformed_and_oversized_units_are_refused() {
    let range = range_lasting(0.01);
    let server = Server::with_unit(&range);
    let faults = [
        Action::Edit(|reply| reply["lease"]["unit"]["to"] = json!("5")),
        Action::Edit(|reply| reply["lease"]["unit"]["to"] = json!("100000000000000000000")),
        Action::Edit(|reply| reply["lease"]["unit"]["to"] = json!(u128::MAX.to_string())),
        Action::Edit(|reply| reply["lease"]["unit"]["min_length"] = json!(0)),
        Action::Edit(|reply| {
            reply["lease"]["unit"] = json!({"from": "1", "to": "1000000000000", "min_length": 1});
            reply["lease"]["plan"] = json!("sieve-1");
        }),
        Action::Edit(|reply| reply["lease"]["unit"]["from"] = json!("many")),
    ];
    let proxy = Proxy::with_faults(&server, Request::is_lease, faults);
    let computer = Computer::new(proxy.url());
    let mut client = computer.start(&[]);
    client.says("Delivered");
    let output = client.output();
    for cause in ["reversed", "wider than the limit", "past the limit", "at least 1", "more gaps than a result"] {
        assert!(output.contains(cause), "{cause}");
    }
    assert_eq!(output.matches("Searching").count(), 1);
    server.assert_searched_once(&range);
}

#[test]
fn the_servers_text_cannot_drive_the_terminal() {
    const NASTY: &str = "a\x1b[2J\x07\u{9b}\r\nforged\u{202e}";
    let server = Server::start(Database::sqlite(), &[]);
    let mut leases = 0;
    let proxy = Proxy::start(&server, move |request| {
        leases += usize::from(request.is_lease());
        match leases {
            0 if request.method == "POST" => {
                Action::Edit(|reply| (reply["name"], reply["page"]) = (json!(NASTY), json!(NASTY)))
            }
            1 if request.is_lease() => Action::Edit(|reply| reply["no_work"]["message"] = json!(NASTY)),
            2 if request.is_lease() => refuse(503, ErrorCode::Unavailable, NASTY),
            3 if request.is_lease() => refuse(403, ErrorCode::Banned, NASTY),
            _ => Action::Pass,
        }
    });
    let output = Computer::new(proxy.url()).start(&[]).exits_with(1);
    assert_eq!(output.matches("forged").count(), 5);
    assert!(!output.contains(['\x1b', '\x07', '\u{9b}', '\r', '\u{202e}']) && !output.contains("\nforged"));
}
