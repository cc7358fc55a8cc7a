//! The client as a double click starts it: on a terminal, with no arguments.

use std::fs::File;
use std::io::{Read, Write};

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::harness::{Action, Proxy, Response, Server, eventually, program, range_lasting};

/// Starts the client on a terminal, types `lines`, and returns its exit code and all that the terminal showed.
fn run_typing(state: &std::path::Path, lines: &[u8]) -> (Option<i32>, String) {
    let terminal = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    grantpt(&terminal).and_then(|()| unlockpt(&terminal)).unwrap();
    let name = ptsname(&terminal, Vec::new()).unwrap().into_string().unwrap();
    let far_end = File::options().read(true).write(true).open(name).unwrap();
    let mut client = program("sqfgap-client", &[])
        .env("SQFGAP_STATE_DIR", state)
        .env("TERM", "xterm")
        .envs([("SQFGAP_EXIT_WHEN_IDLE", "true"), ("SQFGAP_PRIORITY", "normal"), ("SQFGAP_ON_BATTERY", "run")])
        .stdin(far_end.try_clone().unwrap())
        .stderr(far_end)
        .spawn()
        .unwrap();
    let mut terminal = File::from(terminal);
    terminal.write_all(lines).unwrap();
    let reader = std::thread::spawn(move || {
        let mut shown = Vec::new();
        // Linux reports the end as an error.
        _ = terminal.read_to_end(&mut shown);
        String::from_utf8_lossy(&shown).split_whitespace().collect::<Vec<_>>().join(" ")
    });
    (eventually("the client to exit", || client.try_wait().unwrap()).code(), reader.join().unwrap())
}

#[test]
fn it_asks_until_a_server_answers_and_then_remembers_it() {
    let range = range_lasting(0.05);
    let (server, state) = (Server::with_unit(&range), tempfile::tempdir().unwrap());
    let other_site = Proxy::start(&server, |_| Action::Answer(Response::html(200)));
    let answers = format!("ftp://somewhere\n\n{}\n  {}/join \n", other_site.url(), server.url());
    let (code, shown) = run_typing(state.path(), &[b"\xff:\n", answers.as_bytes()].concat());
    assert_eq!((code, shown.matches("Address:").count()), (Some(0), 5), "{shown}");
    assert!(shown.contains("must start with http://") && shown.contains("not as a sqfgap server"), "{shown}");
    assert!(!shown.contains("Address: \u{1b}["), "the question is erased: {shown:?}");
    server.assert_searched_once(&range);

    let (code, shown) = run_typing(state.path(), b"");
    assert!(code == Some(0) && shown.contains("You are volunteer-") && !shown.contains("Address:"), "{shown}");
}

#[test]
fn a_pasted_command_will_do_and_the_end_of_input_stops_it() {
    let (server, state) = (Server::with_unit(&range_lasting(0.05)), tempfile::tempdir().unwrap());
    let (code, shown) = run_typing(state.path(), b"\x04");
    assert!(code == Some(2) && shown.contains("no address was given"), "{shown}");
    let (code, shown) = run_typing(state.path(), format!("./sqfgap-client --server '{}'\n", server.url()).as_bytes());
    assert!(code == Some(0) && shown.contains("Finished in"), "{shown}");
}
