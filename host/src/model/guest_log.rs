//! What guests write with `log`, or to standard output.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// One line that a guest logged, whether or not its transaction committed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GuestLine {
    /// Counts a space's lines from 1, since it was opened.
    pub number: u64,
    /// The transaction's time, in microseconds since 1970.
    pub time: i64,
    /// The object's type.
    #[serde(rename = "type")]
    pub ty: String,
    /// The object's id.
    pub id: String,
    /// The operation.
    pub op: String,
    /// The line.
    pub text: String,
}

impl GuestLine {
    fn size(&self) -> usize {
        size_of::<GuestLine>() + self.ty.len() + self.id.len() + self.op.len() + self.text.len()
    }
}

/// The recent lines of a space, and their size.
#[derive(Default)]
pub(crate) struct GuestLog(Mutex<(VecDeque<GuestLine>, usize)>);

impl GuestLog {
    pub fn append(&self, space: &str, new: Vec<GuestLine>) {
        for mut line in new {
            tracing::info!(target: "guest", space, r#type = line.ty, id = line.id, op = line.op, text = line.text);
            let (lines, size) = &mut *self.0.lock();
            line.number = lines.back().map_or(0, |last| last.number) + 1;
            while *size + line.size() > crate::model::limits::KEPT_LOG_BYTES
                && let Some(oldest) = lines.pop_front()
            {
                *size -= oldest.size();
            }
            *size += line.size();
            lines.push_back(line);
        }
    }

    pub fn after(&self, number: u64) -> Vec<GuestLine> {
        self.0.lock().0.iter().filter(|line| line.number > number).cloned().collect()
    }
}
