//! A proxy that misbehaves on request, and remembers what passed through it.

use std::io::Read;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use super::{DEADLINE, Request, Response, Server};

pub enum Action {
    Pass,
    /// The server gets the request, and the client gets a closed connection.
    DropReply,
    /// The server gets the request, and the client gets a changed reply.
    Edit(fn(&mut serde_json::Value)),
    /// The server gets nothing, and the client gets this.
    Answer(Response),
    /// The server gets nothing, and the client no answer.
    Hang,
}

type Rule = Box<dyn FnMut(&mut Request) -> Action + Send>;

struct Shared {
    rule: Rule,
    requests: Vec<Request>,
    closed: bool,
}

pub struct Proxy {
    address: SocketAddr,
    shared: Arc<Mutex<Shared>>,
}

impl Proxy {
    pub fn start(server: &Server, rule: impl FnMut(&mut Request) -> Action + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let shared = Arc::new(Mutex::new(Shared { rule: Box::new(rule), requests: Vec::new(), closed: false }));
        let proxy = Self { address: listener.local_addr().unwrap(), shared: shared.clone() };
        let server = server.address;
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !shared.lock().unwrap().closed) {
                let shared = shared.clone();
                std::thread::spawn(move || serve(stream, server, &shared));
            }
        });
        proxy
    }

    pub fn honest(server: &Server) -> Self {
        Self::start(server, |_| Action::Pass)
    }

    /// Meets the requests that `picks` with `faults`, one each, and passes all others.
    pub fn with_faults(server: &Server, picks: fn(&Request) -> bool, faults: impl IntoIterator<Item = Action>) -> Self {
        let mut faults = Vec::from_iter(faults).into_iter();
        Self::start(server, move |request| picks(request).then(|| faults.next()).flatten().unwrap_or(Action::Pass))
    }

    pub fn set_rule(&self, rule: impl FnMut(&mut Request) -> Action + Send + 'static) {
        self.shared.lock().unwrap().rule = Box::new(rule);
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn requests(&self, picks: impl Fn(&Request) -> bool) -> Vec<Request> {
        self.shared.lock().unwrap().requests.iter().filter(|request| picks(request)).cloned().collect()
    }

    /// The checksums of the results that were sent, each once.
    pub fn checksums(&self) -> Vec<String> {
        let results = self.requests(Request::is_submit);
        let mut checksums: Vec<String> =
            results.iter().map(|result| result.json()["checksum"].as_str().unwrap().into()).collect();
        checksums.sort();
        checksums.dedup();
        checksums
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        if let Ok(mut shared) = self.shared.lock() {
            shared.closed = true;
        }
        let _ = TcpStream::connect(self.address);
    }
}

fn serve(mut stream: TcpStream, server: SocketAddr, shared: &Mutex<Shared>) -> Option<()> {
    stream.set_read_timeout(Some(DEADLINE)).ok()?;
    let mut request = Request::read(&stream)?;
    let action = {
        let mut shared = shared.lock().unwrap();
        shared.requests.push(request.clone());
        (shared.rule)(&mut request)
    };
    match action {
        Action::Pass => request.send(server).ok()?.write(&stream),
        Action::DropReply => drop(request.send(server)),
        Action::Edit(edit) => {
            let reply = request.send(server).ok()?;
            let mut json = reply.json();
            edit(&mut json);
            Response::new(reply.status, json).write(&stream);
        }
        Action::Answer(reply) => reply.write(&stream),
        Action::Hang => drop(stream.read(&mut [0])),
    }
    Some(())
}
