//! HTTP/1.1, for servers that say how long their bodies are.

use super::{Reply, Wire, decimal};
use anyhow::{Context, Result};

pub struct Http;

pub fn request(port: u16, method: &str, path: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("{method} {path} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nContent-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

impl Wire for Http {
    fn decode(&mut self, input: &[u8], each: &mut impl FnMut(Reply<'_>) -> Result<()>) -> Result<Option<usize>> {
        let mut headers = [httparse::EMPTY_HEADER; 16];
        let mut response = httparse::Response::new(&mut headers);
        let httparse::Status::Complete(head) = response.parse(input)? else { return Ok(None) };
        let length = match response.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length")) {
            None if response.code == Some(101) => 0,
            header => decimal(header.context("a response has no Content-Length")?.value)? as usize,
        };
        let Some(body) = input.get(head..head + length) else { return Ok(None) };
        each(Reply { id: None, failed: response.code >= Some(300), body })?;
        Ok(Some(head + length))
    }
}
