//! Runs the API on threads of its own, so that no client can hold up its caller.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::thread::{self, JoinHandle};

use tokio::sync::oneshot;

use super::guard::{Guard, QUERY_THREADS};
use super::{Options, Served, connection};

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    scheme: &'static str,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// The system does not let the API listen.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {0}")]
pub struct ListenError(SocketAddr, #[source] io::Error);

impl Server {
    /// Listens at once, for one [`Api`](super::Api) or for [`Sites`](super::Sites).
    pub fn start(served: impl Into<Served>, options: Options) -> Result<Self, ListenError> {
        let address = options.address;
        Self::spawn(served.into(), options).map_err(|error| ListenError(address, error))
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its scheme and address, with no slash at the end.
    pub fn url(&self) -> String {
        format!("{}://{}", self.scheme, self.address)
    }

    fn spawn(served: Served, mut options: Options) -> io::Result<Self> {
        options.limits.connections = affordable(options.limits.connections);
        let listener = TcpListener::bind(options.address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let scheme = options.tls.as_ref().map_or("http", |_| "https");
        let (guard, (stop, stopped)) = (Guard::new(served, options), oneshot::channel());
        let serve = async move {
            let listener = tokio::net::TcpListener::from_std(listener)?;
            tokio::select! {
                () = connection::accept(listener, guard) => {}
                _ = stopped => {}
            }
            Ok(())
        };
        let thread = thread::Builder::new().name("http".into()).spawn(move || {
            crate::priority::give_way();
            let runtime = tokio::runtime::Builder::new_current_thread()
                .max_blocking_threads(QUERY_THREADS)
                .thread_name("http-query")
                .enable_all()
                .build();
            if let Err(error) = runtime.and_then(|runtime| runtime.block_on(serve)) {
                tracing::error!("the HTTP server stopped: {error}");
            }
        })?;
        Ok(Self {
            address,
            scheme,
            running: Some((stop, thread)),
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Clients get half of the process's files at most. A commit opens some too, and a gateway stops
/// if it cannot.
fn affordable(connections: usize) -> usize {
    let files = max_open_files();
    let most = (files / 2).saturating_sub(connection::MAX_REFUSALS).max(1);
    if most < connections {
        tracing::warn!(
            "the API takes {most} connections, not {connections}, since the process may open only \
             {files} files; raise that with ulimit -n or LimitNOFILE"
        );
    }
    connections.min(most)
}

#[allow(unsafe_code)]
fn max_open_files() -> usize {
    // SAFETY: `sysconf` takes and returns plain integers, and touches no memory of ours.
    #[cfg(target_os = "linux")]
    if let Ok(files) = usize::try_from(unsafe { libc::sysconf(libc::_SC_OPEN_MAX) }) {
        return files;
    }
    usize::MAX
}
