//! Well-behaved requests, and bare sockets for the others.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;
use tiot_gateway::http::Server;
use ureq::http::{HeaderMap, Request, Response};

use crate::PATIENCE;

pub type Headers<'a> = &'a [(&'a str, &'a str)];

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

impl Reply {
    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, cause: &str) {
        let problem = self.json(status);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(problem["status"], status);
        assert!(
            problem["detail"].as_str().unwrap().contains(cause),
            "{problem}"
        );
    }
}

/// Sends `line`, such as `GET /healthz`, and leaves the answer's body unread.
pub fn open(server: &Server, line: &str, headers: Headers, body: &str) -> Response<ureq::Body> {
    let config = ureq::Agent::config_builder().proxy(None).max_redirects(0);
    let config = config
        .http_status_as_error(false)
        .timeout_global(Some(PATIENCE));
    let (method, path) = line.split_once(' ').unwrap();
    let mut request = Request::builder().method(method).uri(server.url() + path);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    let agent = ureq::Agent::from(config.build());
    match body {
        "" => agent.run(request.body(()).unwrap()).unwrap(),
        _ => agent.run(request.body(body).unwrap()).unwrap(),
    }
}

pub fn send(server: &Server, line: &str, headers: Headers, body: &str) -> Reply {
    let (head, mut body) = open(server, line, headers, body).into_parts();
    Reply {
        status: head.status.as_u16(),
        headers: head.headers,
        body: String::from_utf8_lossy(&body.read_to_vec().unwrap()).into_owned(),
    }
}

pub fn get(server: &Server, path: &str, headers: Headers) -> Reply {
    send(server, &format!("GET {path}"), headers, "")
}

/// A connection on which `text` has been sent.
pub fn connect(server: &Server, text: &str) -> TcpStream {
    let mut socket = TcpStream::connect(server.address()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(text.as_bytes()).unwrap();
    socket
}

/// All that comes until the server ends the connection.
pub fn rest(mut socket: TcpStream) -> String {
    let mut octets = Vec::new();
    if let Err(error) = socket.read_to_end(&mut octets) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&octets).into_owned()
}

/// A client of the event stream, which keeps the last id as a browser does.
pub struct Events {
    lines: Box<dyn Iterator<Item = String>>,
    pub last_id: String,
}

impl Events {
    pub fn open(server: &Server, query: &str, headers: Headers) -> Self {
        let response = open(server, &format!("GET /api/v1/stream{query}"), headers, "");
        assert_eq!(response.status(), 200);
        assert_eq!(response.body().mime_type(), Some("text/event-stream"));
        let lines = BufReader::new(response.into_body().into_reader()).lines();
        let mut events = Self {
            lines: Box::new(lines.map(Result::unwrap)),
            last_id: String::new(),
        };
        assert_eq!(events.message(), Some(None));
        events
    }

    /// The data of the next message, if it has any.
    fn message(&mut self) -> Option<Option<Value>> {
        let mut data = None;
        loop {
            match self.lines.next()?.split_once(':') {
                Some(("id", id)) => self.last_id = id.trim().to_owned(),
                Some(("data", text)) => data = Some(serde_json::from_str(text).unwrap()),
                Some(_) => {}
                None => return Some(data),
            }
        }
    }
}

impl Iterator for Events {
    type Item = Value;

    fn next(&mut self) -> Option<Value> {
        std::iter::from_fn(|| self.message()).flatten().next()
    }
}
