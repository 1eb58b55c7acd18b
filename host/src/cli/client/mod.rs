//! The HTTP client behind every command that talks to a server.

mod remote;
mod reply;

pub(super) use remote::Remote;
pub(super) use reply::{Refusal, Reply};

use crate::api::limits::CLIENT_REPLY_BYTES;
use anyhow::{Context, Result, anyhow, bail, ensure};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use std::fmt::Display;
use std::io::ErrorKind;
use ureq::http::{self, HeaderValue, Method};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

pub(super) struct Client {
    agent: ureq::Agent,
    url: String,
    space: String,
    authorization: Option<HeaderValue>,
}

impl Client {
    /// A request to a route of the space, such as `["objects", ty, id]`.
    pub(super) fn request(&self, method: Method, route: &[&str]) -> Request<'_> {
        match self.space.as_str() {
            "default" => self.server_request(method, route),
            space => self.server_request(method, &[&["spaces", space], route].concat()),
        }
    }

    /// A request to a route that belongs to no space.
    pub(super) fn server_request(&self, method: Method, route: &[&str]) -> Request<'_> {
        let mut url = format!("{}/v1", self.url);
        for part in route {
            url.push('/');
            url.extend(utf8_percent_encode(part, RESERVED));
        }
        let mut head = http::Request::builder().method(method);
        if let Some(authorization) = &self.authorization {
            head = head.header("Authorization", authorization);
        }
        Request { client: self, head, url, has_empty_part: route.contains(&""), body: &[] }
    }

    pub(super) fn get(&self, route: &[&str]) -> Request<'_> {
        self.request(Method::GET, route)
    }

    /// Says what to do about a request that got no reply.
    fn explain(&self, error: ureq::Error, may_have_written: bool) -> anyhow::Error {
        let url = &self.url;
        let no_server =
            format!("no server answers at {url}: start one with `commutant serve`, or set --url or COMMUTANT_URL");
        let untrusted = |cause: &rustls::Error| match cause {
            rustls::Error::InvalidCertificate(_) => anyhow!(
                "{url} is not trusted ({cause}): if it has a private authority, give its certificate in --ca-file"
            ),
            _ => anyhow!("TLS with {url} failed ({cause}): if the server has no TLS, use http://"),
        };
        match &error {
            ureq::Error::HostNotFound | ureq::Error::ConnectionFailed => return anyhow!(no_server),
            ureq::Error::Timeout(ureq::Timeout::Connect) => return anyhow!(no_server),
            ureq::Error::Rustls(cause) => return untrusted(cause),
            ureq::Error::Protocol(_) if url.starts_with("http:") => {
                return anyhow!("{url} does not speak HTTP ({error}): if the server has TLS, use https://");
            }
            ureq::Error::Io(cause) if cause.kind() == ErrorKind::ConnectionRefused => return anyhow!(no_server),
            ureq::Error::Io(cause) => {
                if let Some(cause) = cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                    return untrusted(cause);
                }
            }
            _ => {}
        }
        let outcome = if may_have_written { "; if the request arrived, it may have taken effect" } else { "" };
        anyhow!("no reply from {url} ({error}){outcome}")
    }
}

#[must_use]
pub(super) struct Request<'a> {
    client: &'a Client,
    head: http::request::Builder,
    url: String,
    /// An empty part would turn the route into another.
    has_empty_part: bool,
    body: &'a [u8],
}

impl<'a> Request<'a> {
    /// Adds a query parameter, if there is a value.
    pub(super) fn query(mut self, name: &str, value: Option<impl Display>) -> Self {
        if let Some(value) = value {
            let separator = if self.url.contains('?') { '&' } else { '?' };
            self.url += &format!("{separator}{name}={}", utf8_percent_encode(&value.to_string(), RESERVED));
        }
        self
    }

    pub(super) fn flag(self, name: &str, is_set: bool) -> Self {
        self.query(name, is_set.then_some(true))
    }

    /// Adds a header, if there is a value.
    pub(super) fn header(mut self, name: &str, value: Option<&str>) -> Self {
        if let Some(value) = value {
            self.head = self.head.header(name, value);
        }
        self
    }

    pub(super) fn body(self, body: &'a [u8]) -> Self {
        Request { body, ..self }
    }

    /// Sends the request and reads the whole reply. An error reply is a [`Refusal`].
    pub(super) fn send(self) -> Result<Reply> {
        let (client, writes) = (self.client, self.head.method_ref() != Some(&Method::GET));
        let text = self.open()?.into_with_config().limit(CLIENT_REPLY_BYTES).read_to_string();
        let reply = Reply(text.map_err(|error| client.explain(error, writes))?);
        reply.parse::<serde::de::IgnoredAny>()?;
        Ok(reply)
    }

    /// As [`Request::send`], for a reply that is read as it comes.
    pub(super) fn open(self) -> Result<ureq::Body> {
        ensure!(!self.has_empty_part, "a name or an id is empty");
        let (client, writes) = (self.client, self.head.method_ref() != Some(&Method::GET));
        let head = self.head.uri(self.url);
        let invalid = "an option holds text that HTTP cannot carry";
        let response = match writes {
            true => client.agent.run(head.body(self.body).context(invalid)?),
            false => client.agent.run(head.body(()).context(invalid)?),
        };
        let (head, mut body) = response.map_err(|error| client.explain(error, writes))?.into_parts();
        if head.status.is_success() {
            return Ok(body);
        }
        #[derive(Deserialize)]
        struct Failure {
            error: Refusal,
        }
        match body.read_to_vec().ok().and_then(|bytes| serde_json::from_slice::<Failure>(&bytes).ok()) {
            Some(failure) => Err(failure.error.into()),
            None => bail!("{} answered {}, and not as Commutant does: check --url", client.url, head.status),
        }
    }
}
