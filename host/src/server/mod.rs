//! The HTTP and WebSocket server: a thin shell over [`Runtime`].
//!
//! Each connection is one task (`connection`). `http::dispatch` finds a request's route in the table of `http::routes`,
//! checks its token, and resolves its space to a `Session`, which is all that a handler or a `socket` needs.

mod cluster;
mod connection;
mod console;
mod http;
mod latch;
mod load;
mod metrics;
mod open;
mod options;
mod session;
mod socket;
mod step;
mod stream;
mod tokens;
mod watch;
mod wire;

pub use options::ServerOptions;
#[cfg(feature = "cli")]
pub(crate) use tokens::new_secret;

use crate::{ErrorCode, Result, Runtime, limits};
use session::Shared;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;

/// Serves a [`Runtime`] over HTTP and WebSocket. It runs on Tokio.
///
/// ```no_run
/// # async fn serve(runtime: commutant::Runtime) -> commutant::Result<()> {
/// use commutant::{Server, ServerOptions};
///
/// let server = Server::bind(runtime.clone(), ([127, 0, 0, 1], 0).into(), ServerOptions::default()).await?;
/// println!("listening on {}", server.url());
/// server.run(async { drop(tokio::signal::ctrl_c().await) }).await;
/// runtime.close().await
/// # }
/// ```
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    shared: Arc<Shared>,
}

impl Server {
    /// Starts to listen. Port 0 picks a free port. An address beyond loopback is refused unless there are tokens.
    pub async fn bind(runtime: Runtime, address: SocketAddr, options: ServerOptions) -> Result<Server> {
        let shared = Arc::new(Shared::new(runtime, options).await?);
        if !address.ip().to_canonical().is_loopback() && !shared.tokens.are_required() {
            return Err(ErrorCode::Forbidden.error(format_args!(
                "will not listen on {address} without tokens, since anyone could change the data: \
                 give an admin token (--admin-token-file), or listen on loopback"
            )));
        }
        let failed = |error| ErrorCode::InvalidRequest.error(format_args!("cannot listen on {address}: {error}"));
        let listener = listen(address).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        if let Some(cluster) = &shared.cluster {
            cluster.join(&shared, address).await?;
        }
        Ok(Server { address, listener, shared })
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The address as clients write it, such as `http://127.0.0.1:7420`.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.shared.options.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// Serves until `shutdown` completes. Then it answers the requests in flight, aborts the open transactions and
    /// returns. The runtime stays open.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Server { listener, shared, .. } = self;
        let _stop = StopOnDrop(&shared);
        let mut shutdown = pin!(shutdown);
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                biased;
                () = &mut shutdown => break,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((tcp, _)) if connections.len() < shared.options.max_connections + limits::REFUSED_CONNECTIONS => {
                        connections.spawn(connection::serve(shared.clone(), tcp, shared.connections.take(1)));
                    }
                    Ok(_) => {}
                    Err(error) => {
                        // Out of files, most likely. To try again at once would spin.
                        tracing::warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(Duration::from_millis(50)).await;
                    }
                },
            }
        }
        drop(listener);
        shared.stopping.set();
        let finished = async { while connections.join_next().await.is_some() {} };
        if tokio::time::timeout(limits::SHUTDOWN_GRACE, finished).await.is_err() {
            tracing::warn!(connections = connections.len(), "closing connections that did not finish in time");
            connections.shutdown().await;
        }
        if let Some(cluster) = &shared.cluster {
            cluster.leave(&shared.runtime).await;
        }
    }
}

/// Ends the open transactions even if the future of [`Server::run`] is dropped.
struct StopOnDrop<'a>(&'a Shared);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.stopping.set();
        self.0.cluster.iter().for_each(cluster::Cluster::stop);
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(limits::LISTEN_BACKLOG)
}
