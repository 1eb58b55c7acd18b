//! Replies that wait for the disk together and are written together.

use super::{binary, json};
use crate::api::limits;
use crate::server::step::Outcome;
use crate::{Error, Result};
use tokio_tungstenite::tungstenite::Message;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Json,
    Binary,
}

/// The reply to one request.
pub(super) struct Answer {
    pub id: u64,
    pub encoding: Encoding,
    pub outcome: Result<Outcome>,
    /// The reply may be sent once the log is durable up to here.
    pub seq: u64,
}

#[derive(Default)]
pub(super) struct Delivery {
    /// The highest of the replies'.
    pub seq: u64,
    requests: Vec<(u64, Encoding)>,
    /// The message being filled, for each encoding.
    open: [Vec<u8>; 2],
    sealed: Vec<Message>,
    bytes: usize,
}

impl Delivery {
    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn push(&mut self, answer: &Answer) {
        self.add(answer.id, answer.encoding, answer.seq, |out| match answer.encoding {
            Encoding::Json => json::write(out, Some(answer.id), answer.outcome.as_ref()),
            Encoding::Binary => binary::write(out, answer.id, answer.outcome.as_ref()),
        });
    }

    /// Adds the reply that `write` appends.
    #[inline]
    pub fn add(&mut self, id: u64, encoding: Encoding, seq: u64, write: impl FnOnce(&mut Vec<u8>)) {
        self.seq = self.seq.max(seq);
        let out = &mut self.open[encoding as usize];
        if out.is_empty() {
            out.reserve(2048);
            self.requests.reserve(64);
        }
        self.requests.push((id, encoding));
        let before = out.len();
        write(out);
        self.bytes += out.len() - before;
        if out.len() >= limits::SOCKET_BATCH_BYTES {
            self.seal(encoding);
        }
    }

    fn seal(&mut self, encoding: Encoding) {
        let bytes = std::mem::take(&mut self.open[encoding as usize]);
        if !bytes.is_empty() {
            self.sealed.push(message(encoding, bytes));
        }
    }

    /// The messages to send. If the delivery did not become durable, each reply is that error instead.
    pub fn into_messages(mut self, settled: &Result<()>) -> Vec<Message> {
        if let Err(error) = settled {
            for (id, encoding) in std::mem::take(&mut self).requests {
                self.push(&Answer { id, encoding, outcome: Err(error.clone()), seq: 0 });
            }
        }
        self.seal(Encoding::Json);
        self.seal(Encoding::Binary);
        self.sealed
    }
}

fn message(encoding: Encoding, bytes: Vec<u8>) -> Message {
    match encoding {
        Encoding::Json => Message::Text(bytes.try_into().expect("JSON is UTF-8")),
        Encoding::Binary => Message::Binary(bytes.into()),
    }
}

/// The error that belongs to no request and comes before the close.
pub(super) fn last_words(error: &Error) -> Message {
    let mut text = Vec::new();
    json::write(&mut text, None, Err(error));
    message(Encoding::Json, text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorCode;

    #[test]
    fn no_result_leaves_a_delivery_that_failed_to_settle() {
        let mut delivery = Delivery::default();
        for id in [7, 8] {
            delivery.push(&Answer { id, encoding: Encoding::Json, outcome: Ok(Outcome::Done), seq: 10 - id });
        }
        assert_eq!(delivery.seq, 3);
        let error = r#""error":{"code":"storage_failed","message":"disk full","retryable":false}"#;
        let expected = Message::text(format!("{{\"id\":7,{error}}}\n{{\"id\":8,{error}}}\n"));
        assert_eq!(delivery.into_messages(&Err(ErrorCode::StorageFailed.error("disk full"))), [expected]);
    }
}
