//! HTTP connections to the other nodes.

use crate::Result;
use crate::api::{Node, Roll};
use crate::api::{limits, tls};
use crate::server::stream::Transport;
use crate::server::wire::invalid;
use bytes::Bytes;
use http_body_util::{Either, Full};
use hyper::Uri;
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::io;
use tokio::net::TcpStream;

pub(super) type Body = Either<Full<Bytes>, Incoming>;
pub(super) type Link = http1::SendRequest<Body>;

/// The idle connections, by node.
#[derive(Default)]
pub(super) struct Peers(Mutex<HashMap<i64, Vec<Link>>>);

pub(super) fn check_url(url: &str, scheme: &str) -> Result<()> {
    match url
        .parse::<Uri>()
        .is_ok_and(|uri| uri.scheme_str() == Some(scheme) && uri.port().is_some() && uri.path() == "/")
    {
        true => Ok(()),
        false => {
            Err(invalid(format_args!("this node's URL must look like {scheme}://host:7420, and `{url}` does not")))
        }
    }
}

pub(super) fn authority(node: &Node) -> &str {
    node.url.split_once("://").map_or(&node.url, |(_, authority)| authority)
}

impl Peers {
    pub async fn link(&self, node: &Node) -> io::Result<Link> {
        while let Some(mut link) = self.idle(node) {
            if link.ready().await.is_ok() {
                return Ok(link);
            }
        }
        tokio::time::timeout(limits::PEER_CONNECT, connect(node)).await?
    }

    fn idle(&self, node: &Node) -> Option<Link> {
        self.0.lock().get_mut(&node.id)?.pop()
    }

    pub fn give_back(&self, node: &Node, link: Link) {
        let mut idle = self.0.lock();
        let links = idle.entry(node.id).or_default();
        if links.len() < limits::PEER_LINKS {
            links.push(link);
        }
    }

    /// Closes the connections to nodes that have left.
    pub fn keep(&self, roll: &Roll) {
        self.0.lock().retain(|node, _| roll.node(*node).is_some());
    }
}

/// The database vouches for a node's certificate, so no authority has to.
async fn connect(node: &Node) -> io::Result<Link> {
    let tcp = TcpStream::connect(authority(node)).await?;
    tcp.set_nodelay(true)?;
    let transport: Box<dyn Transport> = match &node.certificate {
        None => Box::new(tcp),
        Some(certificate) => {
            let config = tls::client(tls::Trust::Pinned(certificate.clone())).map_err(io::Error::other)?;
            let name = tcp.peer_addr()?.ip().into();
            Box::new(tokio_rustls::TlsConnector::from(std::sync::Arc::new(config)).connect(name, tcp).await?)
        }
    };
    let (link, connection) = http1::handshake(TokioIo::new(transport)).await.map_err(io::Error::other)?;
    tokio::spawn(connection.with_upgrades());
    Ok(link)
}
