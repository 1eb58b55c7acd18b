//! The web console: the files in this folder, as they are, at `/` and under `/console/`.
//!
//! They hold no data, so they need no token. The pages use the same routes as any other client.

use super::http::reply::{self, Response};
use hyper::Method;
use hyper::header::{self, HeaderValue};

/// Only this server's own files run, and no text can be parsed as markup, whatever a page does with it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal,)*) => { &[$(($name, include_str!($name))),*] };
}

const FILES: &[(&str, &str)] = files![
    "api.js",
    "description.js",
    "dom.js",
    "icon.svg",
    "main.js",
    "pager.js",
    "pages/call.js",
    "pages/deploy.js",
    "pages/live.js",
    "pages/nodes.js",
    "pages/object.js",
    "pages/objects.js",
    "pages/types.js",
    "parts.css",
    "shell.css",
    "values.js",
];

/// The console's file at this path, if there is one.
pub(super) fn file(method: &Method, path: &str) -> Option<Response> {
    if method != Method::GET && method != Method::HEAD {
        return None;
    }
    let (name, text) = match path.strip_prefix("/console/") {
        Some(wanted) => *FILES.iter().find(|(name, _)| *name == wanted)?,
        None if path == "/" => ("index.html", include_str!("index.html")),
        None => return None,
    };
    let media_type = match name.rsplit('.').next()? {
        "html" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let mut response = reply::bytes(HeaderValue::from_static(media_type), text);
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    Some(response)
}
