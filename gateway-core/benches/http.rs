//! `why` over HTTP on a large ledger while commits go on, beside a bare axum server.
//!
//! `cargo bench -p tiot-gateway --bench http [-- EVENTS [SECONDS]]`
//!
//! The site has ten chains of twenty devices, and every block holds one event. Each request bears
//! a token and asks about a random event, whose answer has 1 to 20 events and is checked. The
//! clients and a writer that syncs 100 commits a second share the machine with the server.
//! A paced request is timed from when it was due, so a slow answer also counts against the next.

use std::error::Error;
use std::fmt::Write as _;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::http::{Access, Api, Options, Server, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Author, Store};
use tiot_gateway::provenance::{self, Format};

const CHAINS: u64 = 10;
const LENGTH: u64 = 20;
const CLIENTS: u32 = 8;
const PACED_RATE: u32 = 5000;
const COMMIT_INTERVAL: Duration = Duration::from_millis(10);

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

struct Writer {
    store: Store,
    author: Author,
}

#[derive(Clone, Copy)]
struct Load<'a> {
    address: SocketAddr,
    token: &'a str,
    /// How often each chain has run to its end. The bare server, whose answer is fixed, has none.
    runs: Option<u64>,
    /// Requests a second, or else as many as are answered.
    rate: Option<u32>,
}

fn main() -> Outcome {
    let mut numbers = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"));
    let mut number = |default| {
        numbers
            .next()
            .map_or(Ok(default), |word| word.parse::<u64>())
    };
    let (events, time) = (
        number(1_000_000)?.max(CHAINS * LENGTH),
        Duration::from_secs(number(10)?),
    );

    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let mut writer = Writer {
        store: Store::open(folder.path(), &Keys::new([7; 32]))?,
        author: Author::new(&site()),
    };
    for first in (0..events).step_by(256) {
        writer.commit(256.min(events - first))?;
    }
    let (reader, mut options) = (writer.store.reader(), Options::new("127.0.0.1:0".parse()?));
    (options.tokens, options.private) = (Tokens::new(folder.path()), true);
    let token = options.tokens.add("bench", Access::Read)?;
    let typical = provenance::why(&*reader.view()?, &[format!("c0d{}:on", LENGTH / 2)])?;
    let server = Server::start(Api::new(reader), options)?;

    let flat_out = Load {
        address: server.address(),
        token: &token,
        runs: Some(events / (CHAINS * LENGTH)),
        rate: None,
    };
    let paced = Load {
        rate: Some(PACED_RATE),
        ..flat_out
    };
    let bare = Load {
        address: bare_axum(typical.render(Format::Json))?,
        runs: None,
        ..flat_out
    };
    println!("{events} events, {CLIENTS} connections, {time:?} each");
    for (name, load) in [
        ("no clients", None),
        ("why, flat out", Some(flat_out)),
        ("why, paced", Some(paced)),
        ("bare axum", Some(bare)),
    ] {
        let (commits, answers, taken) = measure(&mut writer, load, time)?;
        let [commits, answers] = [commits, answers].map(|times| summary(times, taken));
        println!("  {name:<14} answers: {answers:<42} commits: {commits}");
    }
    Ok(())
}

fn site() -> String {
    let mut text =
        String::from("name = 'b'\nradio = [{ name = 'r', phy = 'ble', frequency = '2402M' }]\n");
    for chain in 0..CHAINS {
        let names = Vec::from_iter((0..LENGTH).map(|step| format!("c{chain}d{step}")));
        for name in &names {
            let _ = writeln!(
                text,
                "[[device]]\nname = '{name}'\nradio = 'r'\nhandlers = 'on'"
            );
        }
        let _ = writeln!(
            text,
            "[[chain]]\nname = 'c{chain}'\nminers = {:?}",
            &names[..5]
        );
        for [when, then] in names.array_windows() {
            let _ = writeln!(
                text,
                "[[chain.rule]]\nwhen = '{when}:on'\nthen = '{then}:on'"
            );
        }
    }
    text
}

impl Writer {
    /// The chains take turns, so the events of one answer lie apart.
    fn commit(&mut self, events: u64) -> Outcome {
        let site = self.author.state().site().ok_or("no site")?.clone();
        let devices: Vec<_> = site.live_devices().map(|(id, ..)| id).collect();
        for _ in 0..events {
            let index = self.author.state().next_event().0;
            let (chain, step) = (index % CHAINS, index / CHAINS % LENGTH);
            if step == 0 {
                self.author.fire(&format!("c{chain}d0:on"));
            } else {
                let device = devices[(chain * LENGTH + step) as usize];
                self.author.obey(device).ok_or("no command")?;
            }
            self.author.finish_block();
        }
        Ok(self.store.commit(&self.author.take())?)
    }
}

/// Serves one answer from memory, on one thread, for the rest of the run.
fn bare_axum(answer: String) -> Outcome<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    let router = axum::Router::new()
        .fallback(async move || answer)
        .with_state(());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    thread::spawn(move || {
        runtime.block_on(async {
            axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await
        })
    });
    Ok(address)
}

/// The time of each commit and of each answer, and of the whole run.
fn measure(
    writer: &mut Writer,
    load: Option<Load<'_>>,
    time: Duration,
) -> Outcome<(Vec<Duration>, Vec<Duration>, Duration)> {
    let start = Instant::now();
    thread::scope(|scope| {
        let spawn = |number| load.map(|load| scope.spawn(move || load.client(number, start, time)));
        let clients: Vec<_> = (0..CLIENTS).filter_map(spawn).collect();
        let (mut commits, mut answers) = (Vec::new(), Vec::new());
        while start.elapsed() < time {
            let began = Instant::now();
            writer.commit(1)?;
            commits.push(began.elapsed());
            thread::sleep((COMMIT_INTERVAL * commits.len() as u32).saturating_sub(start.elapsed()));
        }
        for client in clients {
            answers.extend(client.join().map_err(|_| "a client failed")??);
        }
        Ok((commits, answers, start.elapsed()))
    })
}

impl Load<'_> {
    fn client(self, number: u32, start: Instant, time: Duration) -> Outcome<Vec<Duration>> {
        let mut socket = BufReader::new(TcpStream::connect(self.address)?);
        socket.get_ref().set_nodelay(true)?;
        // Each run asks about other events, so none finds them cached.
        let seed = u64::from(number + self.rate.unwrap_or(0));
        let (mut random, mut times) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
        while start.elapsed() < time {
            let turn = Duration::from_secs(1) * (times.len() as u32 * CLIENTS + number);
            let due = self
                .rate
                .map_or_else(Instant::now, |rate| start + turn / rate);
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let (chain, step) = (
                random.random_range(0..CHAINS),
                random.random_range(0..LENGTH),
            );
            let run = random.random_range(1..=self.runs.unwrap_or(1));
            let answer = self.get(&mut socket, &format!("c{chain}d{step}:on:{run}"))?;
            times.push(due.elapsed());
            if self.runs.is_some()
                && !answer.contains(&format!(r#""roots":["c{chain}d0:on:{run}"]"#))
            {
                return Err(format!("a wrong answer: {answer}").into());
            }
        }
        Ok(times)
    }

    fn get(&self, socket: &mut BufReader<TcpStream>, id: &str) -> Outcome<String> {
        let request = format!(
            "GET /api/v1/events/{id}/why HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {}\r\n\r\n",
            self.token
        );
        socket.get_mut().write_all(request.as_bytes())?;
        let (mut line, mut length) = (String::new(), 0);
        while socket.read_line(&mut line)? > 2 {
            if let Some(digits) = line.strip_prefix("content-length:") {
                length = digits.trim().parse()?;
            }
            line.clear();
        }
        let mut body = vec![0; length];
        socket.read_exact(&mut body)?;
        Ok(String::from_utf8(body)?)
    }
}

fn summary(mut times: Vec<Duration>, taken: Duration) -> String {
    if times.is_empty() {
        return "none".into();
    }
    times.sort();
    let [p50, p99] = [50, 99].map(|rank| times[times.len() * rank / 100].as_secs_f64() * 1e3);
    let rate = times.len() as f64 / taken.as_secs_f64();
    format!("{rate:.0}/s, p50 {p50:.2} ms, p99 {p99:.2} ms")
}
