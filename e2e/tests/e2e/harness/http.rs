//! Just enough HTTP for one request a connection. It is written out because the proxy has to break the rules.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    pub target: String,
    /// Whole lines, without their ends.
    pub headers: Vec<String>,
    pub body: String,
}

impl Request {
    pub fn read(stream: &TcpStream) -> Option<Self> {
        let mut reader = BufReader::new(stream);
        let mut lines = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let first = lines.next()?;
        let headers: Vec<String> = lines.collect();
        let length = headers.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = String::new();
        reader.take(length.unwrap_or(0)).read_to_string(&mut body).ok()?;
        let mut words = first.split(' ').map(str::to_owned);
        Some(Self { method: words.next()?, target: words.next()?, headers, body })
    }

    /// HTTP/1.0 spares us chunks: the reply ends where the connection does.
    pub fn send(&self, address: SocketAddr) -> io::Result<Response> {
        let mut stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(super::DEADLINE))?;
        stream.write_all(
            message(&format!("{} {} HTTP/1.0", self.method, self.target), &self.headers, &self.body).as_bytes(),
        )?;
        let reply = io::read_to_string(stream)?;
        let (head, body) = reply.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        let headers = head.lines().skip(1).map(str::to_owned).collect();
        Ok(Response { status: head[9..12].parse().unwrap(), headers, body: body.into() })
    }

    pub fn is_lease(&self) -> bool {
        self.target.ends_with("/leases")
    }

    pub fn is_submit(&self) -> bool {
        self.target.ends_with("/result")
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

#[derive(Clone, Debug)]
pub struct Response {
    pub status: u16,
    headers: Vec<String>,
    pub body: String,
}

impl Response {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self { status, headers: Vec::new(), body: body.to_string() }
    }

    pub fn html(status: u16) -> Self {
        Self::new(status, "<html><body>Not what you wanted</body></html>").with_header("content-type: text/html")
    }

    pub fn with_header(mut self, line: impl ToString) -> Self {
        self.headers.push(line.to_string());
        self
    }

    pub fn write(&self, mut stream: &TcpStream) {
        let _ = stream.write_all(message(&format!("HTTP/1.0 {} X", self.status), &self.headers, &self.body).as_bytes());
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }
}

fn message(first: &str, headers: &[String], body: &str) -> String {
    let headers = headers.iter().filter(|line| !line.starts_with("content-length:"));
    let headers: String = headers.map(|line| format!("{line}\r\n")).collect();
    format!("{first}\r\n{headers}content-length: {}\r\n\r\n{body}", body.len())
}
