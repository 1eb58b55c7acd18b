//! The options that all commands which talk to a server share.

use super::{Client, Reply};
use crate::api::limits::{BENCH_CLIENTS, CLIENT_CONNECT_TIMEOUT};
use crate::cli::input;
use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use ureq::http::{HeaderValue, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig};

/// Which server and space a command addresses.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Server", about = None, long_about = None)]
pub(in crate::cli) struct Remote {
    /// The server's address
    #[arg(long, env = "COMMUTANT_URL", default_value = "http://127.0.0.1:7420", global = true)]
    url: String,
    /// The space
    #[arg(long, env = "COMMUTANT_SPACE", default_value = "default", global = true)]
    pub(in crate::cli) space: String,
    /// The token's secret. Prefer the variable: other users of a machine can see a command's arguments
    #[arg(long, env = "COMMUTANT_TOKEN", hide_env_values = true, global = true)]
    token: Option<String>,
    /// Trust the certificates in this PEM file, in place of the public authorities
    #[arg(long, env = "COMMUTANT_CA_FILE", value_name = "FILE", global = true)]
    ca_file: Option<PathBuf>,
    /// Print the reply as JSON
    #[arg(long, global = true)]
    pub(in crate::cli) json: bool,
}

impl Remote {
    /// Checks the options. The connection itself is made by the first request, and then kept.
    pub(in crate::cli) fn connect(&self) -> Result<Client> {
        let (url, is_loopback) = parse_url(&self.url)?;
        let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crate::api::tls::provider());
        if let Some(path) = &self.ca_file {
            tls = tls.root_certs(read_certificates(path)?);
        }
        let mut config = ureq::config::Config::builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_connections(BENCH_CLIENTS as usize)
            .max_idle_connections_per_host(BENCH_CLIENTS as usize)
            .timeout_connect(Some(CLIENT_CONNECT_TIMEOUT))
            .tls_config(tls.build());
        if is_loopback {
            config = config.proxy(None);
        }
        let token = self.token.as_deref().map(str::trim).filter(|token| !token.is_empty());
        let authorization = token.map(|token| HeaderValue::try_from(format!("Bearer {token}"))).transpose();
        let authorization = authorization.map_err(|_| anyhow!("the token holds characters that no token has"))?;
        Ok(Client { agent: config.build().new_agent(), url, space: self.space.clone(), authorization })
    }

    /// Prints the reply as it is under `--json`, and otherwise through `show`.
    pub(in crate::cli) fn print<'a, T: Deserialize<'a>>(
        &self,
        reply: &'a Reply,
        show: impl FnOnce(T) -> Result<()>,
    ) -> Result<()> {
        if self.json { say!("{}", reply.0.trim_end()) } else { show(reply.parse()?) }
    }
}

/// The address with a scheme and without a final slash, and whether it is this machine's.
fn parse_url(given: &str) -> Result<(String, bool)> {
    let given = given.trim().trim_end_matches('/');
    let url = if given.contains("://") { given.to_owned() } else { format!("http://{given}") };
    let uri = url.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    let Some(host) = uri.as_ref().filter(|uri| uri.query().is_none()).and_then(Uri::host) else {
        bail!("`{given}` is not a server's address: give one like http://127.0.0.1:7420 in --url or COMMUTANT_URL");
    };
    let is_loopback = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
        Err(_) => host.eq_ignore_ascii_case("localhost"),
    };
    Ok((url, is_loopback))
}

fn read_certificates(path: &Path) -> Result<RootCerts> {
    let mut certificates = Vec::new();
    for item in ureq::tls::parse_pem(input::read_text(path)?.as_bytes()) {
        if let PemItem::Certificate(found) = item.with_context(|| format!("{} is not a PEM file", path.display()))? {
            certificates.push(found);
        }
    }
    ensure!(!certificates.is_empty(), "{} holds no certificate in PEM form", path.display());
    Ok(RootCerts::new_with_certs(&certificates))
}

#[cfg(test)]
mod tests {
    use super::parse_url;

    #[test]
    fn addresses_as_people_type_them() {
        for (given, url, is_loopback) in [
            ("localhost:7420", "http://localhost:7420", true),
            (" http://[::1]:1/ ", "http://[::1]:1", true),
            ("127.0.0.2:80", "http://127.0.0.2:80", true),
            ("https://localhost.example/db/", "https://localhost.example/db", false),
        ] {
            assert_eq!(parse_url(given).unwrap(), (url.to_owned(), is_loopback));
        }
        for given in ["", "ftp://localhost", "http://local host", "localhost/?a=b"] {
            assert!(parse_url(given).is_err(), "{given}");
        }
    }
}
