//! What a subscription is told.

use crate::model::{FieldDescription, Image, Named};
use serde::ser::{Serialize, SerializeMap, Serializer};

/// Why a snapshot is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SnapshotReason {
    /// The subscription is new.
    Start,
    /// The log no longer has the changes after the reader's position, so it has missed some.
    Behind,
    /// The space has not reached the reader's position.
    Reset,
    /// A deploy changed or migrated fields.
    Deploy,
}

/// One message of a [`Subscription`](crate::Subscription).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A snapshot begins. It replaces whatever the reader has.
    #[non_exhaustive]
    Snapshot {
        /// The last transaction that it shows.
        seq: u64,
        /// Why it is sent.
        reason: SnapshotReason,
        /// The watched fields.
        fields: Named<FieldDescription>,
    },
    /// A piece of the snapshot.
    #[non_exhaustive]
    Values {
        /// Plain fields and map entries, each with its value as `after`.
        images: Vec<Image>,
    },
    /// The snapshot is whole, or the subscription has resumed.
    #[non_exhaustive]
    Ready {
        /// The reader now has the state after this transaction.
        seq: u64,
    },
    /// A transaction changed what is watched.
    #[non_exhaustive]
    Change {
        /// The transaction's place in the log.
        seq: u64,
        /// What it changed.
        images: Vec<Image>,
        /// Whether more of its images follow.
        more: bool,
    },
    /// Nothing that is watched has changed for a while.
    #[non_exhaustive]
    Heartbeat {
        /// How far the log has been read.
        seq: u64,
    },
}

impl Event {
    /// Where to [resume](crate::Watch::after) once this event is applied, if it moves that. A snapshot voids the last position.
    pub fn position(&self) -> Option<u64> {
        match *self {
            Event::Ready { seq } | Event::Heartbeat { seq } | Event::Change { seq, more: false, .. } => Some(seq),
            _ => None,
        }
    }

    /// Adds its keys to a JSON object.
    pub(crate) fn write<M: SerializeMap>(&self, object: &mut M) -> Result<(), M::Error> {
        let (name, seq) = match self {
            Event::Snapshot { seq, .. } => ("snapshot", Some(seq)),
            Event::Values { .. } => ("values", None),
            Event::Ready { seq } => ("ready", Some(seq)),
            Event::Change { seq, .. } => ("change", Some(seq)),
            Event::Heartbeat { seq } => ("heartbeat", Some(seq)),
        };
        object.serialize_entry("event", name)?;
        seq.map_or(Ok(()), |seq| object.serialize_entry("seq", seq))?;
        match self {
            Event::Snapshot { reason, fields, .. } => {
                object.serialize_entry("reason", reason)?;
                object.serialize_entry("fields", fields)
            }
            Event::Values { images } | Event::Change { images, more: false, .. } => {
                object.serialize_entry("images", images)
            }
            Event::Change { images, .. } => {
                object.serialize_entry("more", &true)?;
                object.serialize_entry("images", images)
            }
            Event::Ready { .. } | Event::Heartbeat { .. } => Ok(()),
        }
    }
}

impl Serialize for Event {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut object = out.serialize_map(None)?;
        self.write(&mut object)?;
        object.end()
    }
}
