//! Requests from web pages.
//!
//! A server without tokens trusts whoever reaches loopback, and a browser reaches it on behalf of any page. So it refuses
//! a foreign `Origin`, and a foreign `Host`, which is how a page that rebinds its DNS name arrives. With tokens a page
//! can do only what its token allows, and no cookie is ever read, so every origin is welcome.

use super::reply::{self, Response};
use crate::server::session::ServerState;
use crate::server::wire::excerpt;
use crate::{ErrorCode, Result};
use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderValue};
use std::net::IpAddr;

/// Refuses another site's request, or tells whether the reply needs CORS headers.
pub(super) fn check(server: &ServerState, headers: &HeaderMap) -> Result<bool> {
    let origin = headers.get(header::ORIGIN);
    if server.tokens.are_required() {
        return Ok(origin.is_some());
    }
    let refuse = |name: &str, value: &HeaderValue| {
        ErrorCode::Forbidden.error(format_args!(
            "the {name} `{}` is another site, and this server has no tokens",
            excerpt(&String::from_utf8_lossy(value.as_bytes()))
        ))
    };
    let mut port = None;
    for host in headers.get_all(header::HOST) {
        port = Some(host.to_str().ok().and_then(loopback_port).ok_or_else(|| refuse("Host", host))?);
    }
    let Some(origin) = origin else { return Ok(false) };
    let text = origin.to_str().unwrap_or_default();
    if server.options.allowed_origins.iter().any(|allowed| allowed.trim_end_matches('/').eq_ignore_ascii_case(text)) {
        return Ok(true);
    }
    let authority = text.strip_prefix("http://").or_else(|| text.strip_prefix("https://"));
    match authority.and_then(loopback_port) {
        Some(own) if Some(own) == port => Ok(false),
        _ => Err(refuse("Origin", origin)),
    }
}

/// The port, perhaps empty, of an authority that names this machine.
fn loopback_port(authority: &str) -> Option<&str> {
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|digit| digit.is_ascii_digit()) => (host, port),
        _ => (authority, ""),
    };
    let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
    let is_loopback = host == "127.0.0.1"
        || host.eq_ignore_ascii_case("localhost")
        || bare.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback());
    is_loopback.then_some(port)
}

pub(super) fn allow(response: &mut Response) {
    response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
}

pub(super) fn preflight() -> Response {
    let mut response = reply::empty(StatusCode::NO_CONTENT);
    let headers = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, DELETE"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, idempotency-key, last-event-id"),
        (header::ACCESS_CONTROL_MAX_AGE, "7200"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

#[cfg(test)]
mod tests {
    use super::loopback_port;

    #[test]
    fn only_this_machine_is_loopback() {
        for (own, port) in
            [("127.0.0.1:80", "80"), ("LocalHost", ""), ("[::1]:7", "7"), ("[::1]", ""), ("127.1.2.3", "")]
        {
            assert_eq!(loopback_port(own), Some(port), "{own}");
        }
        for foreign in ["", "localhost.example.org", "127.0.0.1.example.org:80", "localhost:80@example.org", "0.0.0.0"]
        {
            assert_eq!(loopback_port(foreign), None, "{foreign}");
        }
    }
}
