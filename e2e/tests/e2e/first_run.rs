//! Joining: the address, the name and the key.

use std::os::unix::fs::PermissionsExt;

use crate::harness::{Action, Computer, Database, Process, Proxy, Request, Response, Server, program, range_lasting};

#[test]
fn the_address_alone_is_enough_and_nothing_personal_is_sent() {
    let server = Server::start(Database::sqlite(), &[]);
    let (proxy, home) = (Proxy::honest(&server), tempfile::tempdir().unwrap());
    let mut command = program("sqfgap-client", &[]);
    command.args(["--server", proxy.url().trim_start_matches("http://")]).env("HOME", home.path());
    command.env_remove("XDG_STATE_HOME").envs([("USER", "private-login"), ("LOGNAME", "private-login")]);
    let mut client = Process::start(&mut command);
    client.says("To change the name");

    let name = client.says("You are volunteer-");
    let page = client.says(&format!("  {}", proxy.url()));
    assert!(server.page(&page).contains(&format!("volunteer-{}", &name[..6])));
    let key_file = format!("{}{}", home.path().display(), client.says(&format!("  {}", home.path().display())));
    assert_eq!(std::fs::metadata(&key_file).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(!client.output().contains(std::fs::read_to_string(key_file).unwrap().trim()));

    let computer = Computer::new(proxy.url());
    Process::start(computer.command(&[]).arg("--exit-when-idle").env("USER", "private-login")).exits_with(0);
    let computer_name = proxy.requests(Request::is_lease)[0].json()["computer"]["name"].to_string();
    assert!(computer_name.starts_with("\"computer-"));
    assert!(!format!("{:?}", proxy.requests(|_| true)).contains("private-login"));
}

#[test]
fn a_key_carries_the_name_to_another_computer_and_the_name_can_change() {
    let server = Server::start(Database::sqlite(), &[]);
    let (first, second) = (Computer::new(server.url()), Computer::new(server.url()));
    first.work(&["--name", "volunteer-a"]);
    assert!(second.start(&["--name", "volunteer-a"]).exits_with(1).contains("is taken"));
    assert!(second.start(&["--name", "E. Wong"]).exits_with(1).contains("ask the admin"));
    assert!(second.work(&["--key", &first.key()]).contains("You are volunteer-a."));
    assert_eq!(second.key(), first.key());

    assert!(second.work(&["--name", "O'Neil"]).contains("You are O'Neil."));
    // The first computer's service file still has the old flag.
    assert!(first.work(&["--name", "volunteer-a"]).contains("You are O'Neil."));

    let mistyped = first.start(&["--key", "0123456789abcdef-mistyped"]).exits_with(1);
    assert!(mistyped.contains("does not know this key") && !mistyped.contains("mistyped"));
    assert_eq!(second.key(), first.key());
}

#[test]
fn settings_are_remembered_for_each_server() {
    let servers = [(); 2].map(|()| Server::start(Database::sqlite(), &[]));
    let folder = tempfile::tempdir().unwrap();
    let banner = |url: String, flags: &[&str]| {
        let mut command = program("sqfgap-client", &[]);
        Process::start(command.args(["--server", &url]).args(flags).arg("--state-dir").arg(folder.path()))
            .says(" with ")
    };
    assert_eq!(banner(servers[0].url(), &["--threads", "3", "--cpu-percent", "40"]), "3 threads at 40%.");
    assert_eq!(banner(servers[1].url(), &["--threads", "2"]), "2 threads.");
    assert_eq!(banner(servers[0].url() + "/", &[]), "3 threads at 40%.");
}

#[test]
fn redirects_and_sub_paths_are_followed() {
    for entrance in ["/gaps/", "/old", "/short-link"] {
        let range = range_lasting(0.01);
        let server = Server::with_unit(&range);
        let proxy = Proxy::start(&server, |request| {
            let redirect = |to: String| Action::Answer(Response::new(301, "").with_header(format!("location: {to}")));
            if let Some(rest) = request.target.strip_prefix("/gaps") {
                request.target = rest.into();
                Action::Pass
            } else if let Some(rest) = request.target.strip_prefix("/old") {
                redirect(format!("/gaps{rest}"))
            } else if request.target == "/short-link/" {
                redirect("/gaps".into())
            } else {
                Action::Answer(Response::html(404))
            }
        });
        let output = Computer::new(proxy.url() + entrance).work(&[]);
        assert!(output.contains(&format!("--server {}/gaps/ ", proxy.url())));
        server.assert_searched_once(&range);
    }
}

#[test]
fn proxy_variables_are_obeyed_but_not_for_loopback() {
    let server = Server::start(Database::sqlite(), &[]);
    let proxy = Proxy::start(&server, |request| {
        request.target = request.target.replace("http://sqfgap.invalid", "");
        Action::Pass
    });
    for (url, through_proxy) in [(server.url(), false), ("http://sqfgap.invalid".into(), true)] {
        let computer = Computer::new(url);
        Process::start(computer.command(&[]).arg("--exit-when-idle").env("HTTP_PROXY", proxy.url())).exits_with(0);
        assert_eq!(!proxy.requests(Request::is_lease).is_empty(), through_proxy);
    }
}

#[test]
fn a_computer_without_a_certificate_store_can_volunteer() {
    let server = Server::start(Database::sqlite(), &[]);
    let (computer, empty) = (Computer::new(server.url()), tempfile::tempdir().unwrap());
    let no_store = [("SSL_CERT_FILE", empty.path().join("none")), ("SSL_CERT_DIR", empty.path().into())];
    let output = Process::start(computer.command(&[]).arg("--exit-when-idle").envs(no_store)).exits_with(0);
    assert!(output.contains("You are volunteer-"));
}
