//! Connections: how many there may be, and how slow.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderValue, header};
use axum::response::IntoResponse;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, Sleep, sleep, timeout, timeout_at};

use super::Problem;
use super::guard::Guard;
use super::quota::{Census, Full, Place};
use crate::config::http::Limits;

/// How many connections beyond the limit are kept to be told so. Still more are just closed.
pub(super) const MAX_REFUSALS: usize = 32;
/// The most octets of a request's line and headers.
const MAX_HEAD: usize = 32 << 10;
/// How long a client gets to read the last answer before its connection may be reset.
const LINGER: Duration = Duration::from_secs(1);

/// A socket whose writes fail when the client has stopped reading.
struct Impatient {
    socket: TcpStream,
    patience: Duration,
    deadline: Option<Pin<Box<Sleep>>>,
}

pub(super) async fn accept(listener: TcpListener, guard: Arc<Guard>) {
    let (census, refusals) = (Census::new(), Arc::new(Semaphore::new(MAX_REFUSALS)));
    loop {
        let (socket, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                // The process may be out of file descriptors, so retrying at once would spin.
                tracing::debug!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(50)).await;
                continue;
            }
        };
        let guard = guard.clone();
        match take_place(&census, peer.ip(), &guard.shared.options.limits) {
            Ok(place) => drop(tokio::spawn(open(socket, guard, None, place))),
            Err(refusal) => {
                if let Ok(turn) = refusals.clone().try_acquire_owned() {
                    tokio::spawn(open(socket, guard, Some(refusal), turn));
                }
            }
        }
    }
}

async fn open(socket: TcpStream, guard: Arc<Guard>, refusal: Option<Problem>, _place: impl Send) {
    let patience = guard.shared.options.limits.timeout;
    let _ = socket.set_nodelay(true);
    let socket = Impatient {
        socket,
        patience,
        deadline: None,
    };
    let Some(tls) = guard.shared.options.tls.clone() else {
        return converse(socket, guard, refusal).await;
    };
    let (deadline, mut first) = (Instant::now() + patience, [0]);
    match timeout_at(deadline, socket.socket.peek(&mut first)).await {
        // A TLS record never begins with a letter, and a request always does.
        Ok(Ok(1)) if first[0].is_ascii_alphabetic() => {
            let refusal = Problem::bad_request("this port speaks only HTTPS; use https://");
            return converse(socket, guard, Some(refusal)).await;
        }
        Ok(Ok(1)) => {}
        _ => return,
    }
    match timeout_at(deadline, tls.0.accept(socket)).await {
        Ok(Ok(socket)) => converse(socket, guard, refusal).await,
        Ok(Err(error)) => tracing::debug!("a TLS handshake failed: {error}"),
        Err(_) => {}
    }
}

async fn converse(
    socket: impl AsyncRead + AsyncWrite + Unpin,
    guard: Arc<Guard>,
    refusal: Option<Problem>,
) {
    let patience = guard.shared.options.limits.timeout;
    let service = service_fn(move |request: hyper::Request<Incoming>| {
        let (guard, refusal) = (guard.clone(), refusal.clone());
        async move {
            let Some(refusal) = refusal else {
                return Ok::<_, Infallible>(guard.answer(request.map(Body::new)).await);
            };
            let close = [(header::CONNECTION, HeaderValue::from_static("close"))];
            Ok((close, refusal).into_response())
        }
    });
    let mut connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(MAX_HEAD)
        .max_header_size(MAX_HEAD)
        .serve_connection(TokioIo::new(socket), service);
    let outcome = (&mut connection).await;
    let parts = connection.into_parts();
    let mut socket = parts.io.into_inner();
    // hyper says nothing when it gives up on a head. Only a partial request gets an answer.
    let gave_up = outcome.is_err_and(|error| error.is_timeout()) && !parts.read_buf.is_empty();
    let farewell = async {
        if gave_up {
            let answer = Problem::too_slow(patience).into_http1();
            socket.write_all(answer.as_bytes()).await?;
        }
        socket.shutdown().await?;
        // Closing with unread input would reset the connection, and could destroy a refusal.
        tokio::io::copy(&mut socket.take(1 << 20), &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, farewell).await;
}

fn take_place(
    census: &Census<IpAddr>,
    peer: IpAddr,
    limits: &Limits,
) -> Result<Place<IpAddr>, Problem> {
    let client = match peer.to_canonical() {
        // One machine has a whole /64 to choose from.
        IpAddr::V6(peer) if !peer.is_loopback() => {
            Ipv6Addr::from_bits(peer.to_bits() >> 64 << 64).into()
        }
        peer => peer,
    };
    let total = limits.connections;
    // Loopback is exempt, since a proxy's clients all come from there.
    let share = if client.is_loopback() {
        total
    } else {
        limits.share()
    };
    census
        .take(client, total, share)
        .map_err(|full| match full {
            Full::Server => {
                Problem::unavailable(format!("the server has its limit of {total} connections"))
            }
            Full::Holder => Problem::too_many(format!("one address may have {share} connections")),
        })
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        octets: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(context, octets);
        if written.is_ready() {
            self.deadline = None;
            return written;
        }
        let patience = self.patience;
        let deadline = self
            .deadline
            .get_or_insert_with(|| Box::pin(sleep(patience)));
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_client_cannot_take_every_connection() {
        let limits = Limits {
            connections: 8,
            ..Limits::default()
        };
        let census = Census::new();
        let take = |peer: &str| take_place(&census, peer.parse().unwrap(), &limits);
        let refusal = |peer| take(peer).err().map(|problem| problem.status().as_u16());
        let mut seats = Vec::new();
        for peer in ["192.0.2.1", "192.0.2.1", "2001:db8::1", "2001:db8::2"] {
            seats.push(take(peer).unwrap());
        }
        assert_eq!(refusal("::ffff:192.0.2.1"), Some(429));
        assert_eq!(refusal("2001:db8::3"), Some(429));
        assert_eq!(refusal("192.0.2.2"), None);
        seats.extend((0..4).map(|_| take("127.0.0.1").unwrap()));
        assert_eq!(refusal("192.0.2.2"), Some(503));
        seats.clear();
        assert_eq!(refusal("192.0.2.1"), None);
    }
}
