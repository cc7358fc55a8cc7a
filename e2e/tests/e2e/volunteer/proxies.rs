//! What stands between the client and its server: proxies, certificates, and networks that want a sign-in.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;

use rustls::pki_types::PrivateKeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::harness::{Action, Computer, Database, Process, Proxy, Response, Server};

/// The most connections that a test's listener takes.
const MAX_CONNECTIONS: usize = 200;

/// Listens on loopback, and gives each connection to `serve` on a thread of its own.
fn listen(serve: impl Fn(TcpStream) -> io::Result<()> + Clone + Send + 'static) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten().take(MAX_CONNECTIONS) {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream));
        }
    });
    address
}

fn start_with(computer: &Computer, variable: &str, value: &str) -> Process {
    Process::start(computer.command(&[]).arg("--exit-when-idle").env(variable, value))
}

#[test]
fn a_proxy_that_wants_a_password_is_named_and_given_it() {
    let server = Server::start(Database::sqlite(), &[]);
    let proxy = Proxy::start(&server, |request| {
        request.target = request.target.replace("http://sqfgap.invalid", "");
        // That is `user:secret`.
        let has_password = request.headers.iter().any(|line| line == "proxy-authorization: Basic dXNlcjpzZWNyZXQ=");
        if has_password { Action::Pass } else { Action::Answer(Response::html(407)) }
    });
    let computer = Computer::new("http://sqfgap.invalid");
    let output = start_with(&computer, "HTTP_PROXY", &proxy.url().replace("//", "//user:mistyped@")).exits_with(1);
    assert!(output.contains("the proxy wants a user name and a password") && !output.contains("mistyped"));
    start_with(&computer, "HTTP_PROXY", &proxy.url().replace("//", "//user:secret@")).exits_with(0);

    let computer = Computer::new("https://sqfgap.invalid");
    assert!(start_with(&computer, "HTTPS_PROXY", &proxy.url()).exits_with(1).contains("the proxy wants a user name"));
    proxy.set_rule(|_| Action::Answer(Response::html(403)));
    start_with(&computer, "HTTPS_PROXY", &proxy.url()).says("the proxy does not connect to the server");
}

#[test]
fn a_socks_proxy_is_used() {
    let server = Server::start(Database::sqlite(), &[]);
    let address = server.address;
    let socks = listen(move |mut client| {
        client.read_exact(&mut [0; 3])?;
        client.write_all(&[5, 0])?;
        let mut request = [0; 21];
        client.read_exact(&mut request)?;
        assert_eq!(&request, b"\x05\x01\x00\x03\x0esqfgap.invalid\x00\x50");
        client.write_all(&[5, 0, 0, 1, 127, 0, 0, 1, 0, 0])?;
        let server = TcpStream::connect(address)?;
        std::thread::scope(|scope| {
            scope.spawn(|| io::copy(&mut &server, &mut &client));
            let _ = io::copy(&mut &client, &mut &server);
            server.shutdown(Shutdown::Both)
        })
    });
    let computer = Computer::new("http://sqfgap.invalid");
    let output = start_with(&computer, "ALL_PROXY", &format!("socks5h://{socks}")).exits_with(0);
    assert!(output.contains("You are volunteer-"));
}

/// Passes one request from a TLS connection to the server, and its reply back.
fn relay_tls(stream: TcpStream, config: Arc<ServerConfig>, server: SocketAddr) -> io::Result<()> {
    let mut client = BufReader::new(StreamOwned::new(ServerConnection::new(config).map_err(io::Error::other)?, stream));
    let head: Vec<_> = client.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let body = io::read_to_string(client.by_ref().take(length.unwrap_or(0)))?;
    let mut server = TcpStream::connect(server)?;
    write!(server, "{}\r\nconnection: close\r\n\r\n{body}", head.join("\r\n"))?;
    io::copy(&mut server, client.get_mut())?;
    client.get_mut().flush()
}

#[cfg(target_os = "linux")]
#[test]
fn an_unknown_certificate_is_refused_until_ssl_cert_file_names_it() {
    let server = Server::start(Database::sqlite(), &[]);
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(own.signing_key.serialize_der().into());
    #[allow(deprecated, reason = "it is the client's choice of provider")]
    let config = ServerConfig::builder().with_no_client_auth().with_single_cert(vec![own.cert.der().clone()], key);
    let (config, address) = (Arc::new(config.unwrap()), server.address);
    let computer =
        Computer::new(format!("https://{}", listen(move |stream| relay_tls(stream, config.clone(), address))));
    assert!(computer.start(&[]).says("invalid peer certificate").contains("SSL_CERT_FILE"));

    let file = computer.path("authority.pem");
    std::fs::write(&file, own.cert.pem()).unwrap();
    assert!(
        start_with(&computer, "SSL_CERT_FILE", file.to_str().unwrap()).exits_with(0).contains("You are volunteer-")
    );
}

#[test]
fn a_first_run_waits_for_the_volunteer_to_sign_in_to_the_network() {
    let server = Server::start(Database::sqlite(), &[]);
    let portal = Proxy::start(&server, |request| {
        Action::Answer(Response::html(if request.target == "/sign-in" { 200 } else { 404 }))
    });
    let redirect = Response::new(302, "").with_header(format!("location: {}/sign-in", portal.url()));
    for answer in [Response::html(200), redirect, Response::html(511)] {
        let network = Proxy::start(&server, move |_| Action::Answer(answer.clone()));
        let computer = Computer::new(network.url());
        let mut client = computer.start(&["--exit-when-idle"]);
        assert!(client.says("wants you to sign in").contains("browser"));
        assert!(!format!("{:?}", [&network, &portal].map(|proxy| proxy.requests(|_| true))).contains(&computer.key()));
        network.set_rule(|_| Action::Pass);
        assert!(client.exits_with(0).contains("You are volunteer-"));
    }
}
