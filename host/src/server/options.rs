//! How a server is set up.

use super::wire::invalid;
use crate::Result;
use crate::api::limits;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use std::sync::Arc;
use std::time::Duration;

/// The settings of a [`Server`](super::Server). Start from the default and assign fields.
///
/// Where a limit is for one space, all spaces together may have four times as much.
#[derive(Clone)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The secret of a token named `admin` that has every right. With it, every request needs a token.
    pub admin_token: Option<String>,
    /// Origins, such as `http://localhost:3000`, whose pages may use a server that has no tokens.
    pub allowed_origins: Vec<String>,
    /// How long an open transaction may go without a request.
    pub idle_timeout: Duration,
    /// How long an open transaction may last, however busy it is. The default is no limit.
    pub max_transaction_time: Option<Duration>,
    /// How long a client may take to send a request's head, to send its body, or to read on in a reply.
    pub client_timeout: Duration,
    /// Connections, sockets included. One space's sockets may take half of them.
    pub max_connections: usize,
    /// Requests of one space that wait or run for long.
    pub max_waiting: usize,
    /// Open transactions of one space.
    pub max_transactions: usize,
    /// Bytes of one space's large requests and replies that are held in memory.
    pub max_buffered: usize,
    pub(super) tls: Option<Arc<rustls::ServerConfig>>,
    /// The first of the chain, by which other nodes know this one.
    pub(super) certificate: Option<Vec<u8>>,
    /// In a cluster, the URL at which the other nodes reach this one.
    pub(crate) advertise: Option<String>,
    pub(crate) lease: Duration,
}

impl Default for ServerOptions {
    fn default() -> ServerOptions {
        ServerOptions {
            admin_token: None,
            allowed_origins: Vec::new(),
            idle_timeout: limits::IDLE_TIMEOUT,
            max_transaction_time: None,
            client_timeout: limits::CLIENT_TIMEOUT,
            max_connections: limits::CONNECTIONS,
            max_waiting: limits::WAITING_REQUESTS,
            max_transactions: limits::OPEN_TRANSACTIONS,
            max_buffered: limits::BUFFERED_BYTES,
            tls: None,
            certificate: None,
            advertise: None,
            lease: limits::LEASE,
        }
    }
}

impl ServerOptions {
    /// Serves TLS with this chain of certificates and this private key, both in PEM.
    pub fn set_tls(&mut self, certificates: &[u8], key: &[u8]) -> Result<()> {
        fn unusable<E: std::fmt::Display>(what: &str) -> impl Fn(E) -> crate::Error {
            move |error| invalid(format_args!("cannot use the TLS {what}: {error}"))
        }
        let certificates = commutant_analyzer::decode_text(certificates).map_err(unusable("certificate"))?;
        let chain = CertificateDer::pem_slice_iter(certificates.as_bytes()).collect::<Result<Vec<_>, _>>();
        let chain = chain.map_err(unusable("certificate"))?;
        if chain.is_empty() {
            return Err(unusable("certificate")("no PEM certificate found"));
        }
        let key = commutant_analyzer::decode_text(key).map_err(unusable("key"))?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(unusable("key"))?;
        let certificate = chain[0].to_vec();
        let mut config = rustls::ServerConfig::builder_with_provider(crate::api::tls::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(unusable("certificate and key"))?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        (self.tls, self.certificate) = (Some(config.into()), Some(certificate));
        Ok(())
    }

    pub(super) fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// Refuses settings that are unsafe, or with which nothing would work.
    pub(super) fn check(&self) -> Result<()> {
        let least = limits::MIN_TOKEN_BYTES;
        let is_fit = |secret: &String| secret.len() >= least && secret.bytes().all(|byte| byte.is_ascii_graphic());
        if !self.admin_token.iter().all(is_fit) {
            return Err(invalid(format_args!(
                "the admin token must be at least {least} characters of ASCII, without spaces"
            )));
        }
        if let Some(origin) = self.allowed_origins.iter().find(|origin| !is_origin(origin)) {
            return Err(invalid(format_args!(
                "an allowed origin must look like http://localhost:3000, not `{origin}`"
            )));
        }
        let times = [
            ("idle timeout", Some(self.idle_timeout)),
            ("client timeout", Some(self.client_timeout)),
            ("limit on a transaction's time", self.max_transaction_time),
        ];
        for (name, time) in times {
            if time.is_some_and(|time| time.is_zero() || time > limits::LONGEST_TIMEOUT) {
                return Err(invalid(format_args!("the {name} must be above zero and at most ten years")));
            }
        }
        let amounts = [
            ("connections", self.max_connections),
            ("waiting requests", self.max_waiting),
            ("open transactions", self.max_transactions),
            ("buffered bytes", self.max_buffered),
        ];
        match amounts.into_iter().find(|(_, amount)| *amount == 0) {
            Some((name, _)) => Err(invalid(format_args!("the limit on {name} must be above zero"))),
            None => Ok(()),
        }
    }
}

/// A scheme and a host, as a browser sends them. `null` is none, since any page can claim it.
fn is_origin(text: &str) -> bool {
    !text.contains('*')
        && text
            .parse::<hyper::Uri>()
            .is_ok_and(|uri| uri.scheme().is_some() && uri.path() == "/" && uri.query().is_none())
}
