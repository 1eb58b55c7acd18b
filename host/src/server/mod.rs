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

use crate::api::limits;
use crate::{ErrorCode, Result, Runtime};
use session::ServerState;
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
    running: Running,
}

impl Server {
    /// Starts to listen. Port 0 picks a free port. An address beyond loopback is refused unless there are tokens. A
    /// runtime can have one server at a time.
    pub async fn bind(runtime: Runtime, address: SocketAddr, options: ServerOptions) -> Result<Server> {
        options.check()?;
        let keeper = runtime.keyring().keeper.clone().try_lock_owned();
        let _keeper = keeper.map_err(|_| wire::invalid("this runtime has a server already"))?;
        let running = Running { server: Arc::new(ServerState::new(runtime, options).await?), _keeper };
        let server = &running.server;
        if !address.ip().to_canonical().is_loopback() && !server.tokens.are_required() {
            return Err(ErrorCode::Forbidden.error(format_args!(
                "will not listen on {address} without tokens, since anyone could change the data: \
                 give an admin token (--admin-token-file), or listen on loopback"
            )));
        }
        let failed = |error: std::io::Error| {
            let is_taken = error.kind() == std::io::ErrorKind::AddrInUse;
            let advice = if is_taken { "; stop what is there, or choose another address (--listen)" } else { "" };
            ErrorCode::InvalidRequest.error(format_args!("cannot listen on {address}: {error}{advice}"))
        };
        let listener = listen(address).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        if let Some(cluster) = &server.cluster {
            cluster.join(server, address).await?;
        }
        Ok(Server { address, listener, running })
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The address as clients write it, such as `http://127.0.0.1:7420`.
    pub fn url(&self) -> String {
        format!("{}://{}", self.running.server.options.scheme(), self.address)
    }

    /// Serves until `shutdown` completes. Then it answers the requests in flight, aborts the open transactions and
    /// returns. The runtime stays open.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Server { listener, running, .. } = self;
        let server = &running.server;
        let most = server.options.max_connections.saturating_add(limits::REFUSED_CONNECTIONS);
        let mut shutdown = pin!(shutdown);
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                biased;
                () = &mut shutdown => break,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((tcp, _)) if connections.len() < most => {
                        connections.spawn(connection::serve(server.clone(), tcp, server.connections.take(1)));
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
        server.stopping.set();
        let finished = async { while connections.join_next().await.is_some() {} };
        if tokio::time::timeout(limits::SHUTDOWN_GRACE, finished).await.is_err() {
            tracing::warn!(connections = connections.len(), "closing connections that did not finish in time");
            connections.shutdown().await;
        }
        if let Some(cluster) = &server.cluster {
            cluster.leave(&server.runtime).await;
        }
    }
}

/// Ends the open transactions and the node's own work, even if the server is never run or its future is dropped.
struct Running {
    server: Arc<ServerState>,
    _keeper: tokio::sync::OwnedMutexGuard<()>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.server.stopping.set();
        self.server.cluster.iter().for_each(cluster::Cluster::stop);
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(limits::LISTEN_BACKLOG)
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn bind(runtime: &Runtime, options: ServerOptions) -> Result<Server> {
        Server::bind(runtime.clone(), ([127, 0, 0, 1], 0).into(), options).await
    }

    #[tokio::test]
    async fn a_runtime_has_one_server_at_a_time() {
        let runtime = Runtime::builder().in_memory().unwrap();
        let first = bind(&runtime, ServerOptions::default()).await.unwrap();
        assert!(bind(&runtime, ServerOptions::default()).await.err().unwrap().message().contains("already"));
        drop(first);
        assert!(bind(&runtime, ServerOptions::default()).await.is_ok());
    }

    #[tokio::test]
    async fn a_timeout_that_would_overflow_the_clock_is_refused() {
        let options = ServerOptions { client_timeout: Duration::MAX, ..ServerOptions::default() };
        let refusal = bind(&Runtime::builder().in_memory().unwrap(), options).await.err().unwrap();
        assert!(refusal.message().contains("client timeout"));
        let options = ServerOptions { max_transaction_time: Some(Duration::MAX), ..ServerOptions::default() };
        let refusal = bind(&Runtime::builder().in_memory().unwrap(), options).await.err().unwrap();
        assert!(refusal.message().contains("transaction's time"));
    }
}
