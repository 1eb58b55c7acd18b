//! What a request does to one object, alone or within an open transaction, and what it gets. HTTP and the socket share it.

use super::open::Turn;
use super::session::Session;
use crate::api::Replies;
use crate::{Call, Entries, Named, Objects, Page, Reply, Result, Transaction, Value};
use serde::ser::{Serialize, SerializeMap, Serializer};

pub(super) enum Step<'a> {
    Call(Call<'a>),
    Get { ty: &'a str, id: &'a str, fields: Option<Vec<&'a str>> },
    Entries { ty: &'a str, id: &'a str, field: &'a str, page: Page },
    Delete { ty: &'a str, id: &'a str },
}

impl Step<'_> {
    /// Runs in the transaction whose turn it is, or else as a transaction of its own.
    pub async fn run(&self, session: &Session, turn: Option<Turn>) -> Result<Outcome> {
        let space = &session.space;
        let alone = async {
            Ok(match self {
                Step::Call(call) => Outcome::result(space.execute(call).await?),
                Step::Get { ty, id, fields: None } => Outcome::Fields(space.get(ty, id).await?),
                Step::Get { ty, id, fields: Some(fields) } => Outcome::Fields(space.get_fields(ty, id, fields).await?),
                Step::Entries { ty, id, field, page } => Outcome::Entries(space.entries(ty, id, field, page).await?),
                Step::Delete { ty, id } => space.delete(ty, id).await.map(|()| Outcome::Done)?,
            })
        };
        match turn {
            Some(turn) => {
                session.tenant.load.buffered.check_holding()?;
                turn.run(self).await
            }
            None => session.admit(alone).await,
        }
    }

    pub async fn within(&self, open: &mut Transaction) -> Result<Outcome> {
        Ok(match self {
            Step::Call(call) => Outcome::result(open.execute(call).await?),
            Step::Get { ty, id, fields: None } => Outcome::Fields(open.get(ty, id).await?),
            Step::Get { ty, id, fields: Some(fields) } => Outcome::Fields(open.get_fields(ty, id, fields).await?),
            Step::Entries { ty, id, field, page } => Outcome::Entries(open.entries(ty, id, field, page).await?),
            Step::Delete { ty, id } => open.delete(ty, id).await.map(|()| Outcome::Done)?,
        })
    }
}

/// A successful reply. It serializes as the JSON object that clients see.
pub(super) enum Outcome {
    Done,
    /// Of one call.
    Result(Replies),
    /// Of a `transact`.
    Results(Replies),
    Fields(Named<Value>),
    Entries(Entries),
    Objects(Objects),
    /// Of a subscription, or its end.
    Event(Box<Result<crate::Event>>),
}

impl Outcome {
    fn result(reply: Reply) -> Outcome {
        Outcome::Result(Replies::from_iter([reply]))
    }

    pub fn event(event: Result<crate::Event>) -> Outcome {
        Outcome::Event(Box::new(event))
    }

    /// Adds the reply's keys to a JSON object.
    pub fn write<M: SerializeMap>(&self, object: &mut M) -> Result<(), M::Error> {
        match self {
            Outcome::Done => Ok(()),
            Outcome::Event(event) => super::watch::write(event, object),
            Outcome::Result(replies) => {
                object.serialize_entry("result", &replies.first())?;
                replies
                    .first()
                    .and_then(Reply::access)
                    .map_or(Ok(()), |access| object.serialize_entry("access", access))
            }
            Outcome::Results(replies) => {
                object.serialize_entry("results", &replies[..])?;
                let access: Vec<_> = replies.iter().filter_map(Reply::access).collect();
                if access.is_empty() { Ok(()) } else { object.serialize_entry("access", &access) }
            }
            Outcome::Fields(fields) => object.serialize_entry("fields", fields),
            Outcome::Entries(page) => {
                object.serialize_entry("entries", &page.entries)?;
                object.serialize_entry("next", &page.next)
            }
            Outcome::Objects(page) => {
                object.serialize_entry("ids", &page.ids)?;
                object.serialize_entry("next", &page.next)
            }
        }
    }
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut object = out.serialize_map(None)?;
        self.write(&mut object)?;
        object.end()
    }
}
