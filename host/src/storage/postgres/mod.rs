//! The store that many nodes share: one PostgreSQL database. `schema.sql` has its tables.
//!
//! A node may open only the spaces that it owns, and each opening raises the space's fencing number. Every group commit
//! and every read's confirmation checks that number in the database. So safety rests on no clock and no lease: those
//! only decide when a space is given to another node.

mod connect;
mod group;
mod loader;
mod members;
mod read;
mod space;
mod url;

pub(crate) use loader::Loader;
pub(crate) use members::{Member, Node, Roll};
pub(crate) use read::Snapshot;
pub(crate) use space::Storage;

use super::{Entry, Options};
use crate::model::{ErrorCode, Result};
use connect::Database;
use parking_lot::Mutex;
use std::ops::Bound;
use std::sync::{Arc, Weak};

const FORMAT: i32 = 1;

/// One node's view of the database.
pub(crate) struct Postgres {
    database: Arc<Database>,
    options: Options,
    open: Mutex<Vec<Weak<space::Pipeline>>>,
}

impl Postgres {
    /// Connects, and creates the tables if this is the first node ever.
    pub async fn connect(url: &str, options: Options) -> Result<Postgres> {
        let database = Database::new(url)?;
        let version = database.run(|mut client| async move {
            let txn = client.transaction().await?;
            // Two nodes may start together. A node that stops here must not keep the other waiting for long.
            txn.batch_execute(
                "SET LOCAL idle_in_transaction_session_timeout = '10s'; SELECT pg_advisory_xact_lock(1131375988, 0)",
            )
            .await?;
            let tables = "SELECT FROM pg_catalog.pg_tables WHERE schemaname = 'commutant' AND tablename = 'format'";
            if txn.query_opt(tables, &[]).await?.is_none() {
                txn.batch_execute(include_str!("schema.sql")).await?;
            }
            let version: i32 = txn.query_one("SELECT version FROM commutant.format", &[]).await?.try_get(0)?;
            txn.commit().await.map(|()| version)
        });
        match version.await.map_err(|error| ErrorCode::StorageFailed.error(error))? {
            FORMAT => Ok(Postgres { database, options, open: Mutex::default() }),
            other => Err(ErrorCode::StorageFailed.error(format_args!(
                "the database has format {other}, and this version of Commutant knows only format {FORMAT}"
            ))),
        }
    }

    pub async fn spaces(&self) -> Result<Vec<String>> {
        let rows = self.database.query("SELECT name FROM commutant.spaces ORDER BY name", ()).await?;
        Ok(rows.iter().map(|row| row.get(0)).collect())
    }

    /// Opens a space that this node owns, and shuts out whoever had it open before. A new space is this node's.
    pub async fn open(&self, name: &str, create: bool) -> Result<Option<Storage>> {
        let (database, me) = (&self.database, self.database.node);
        if create {
            let insert = "INSERT INTO commutant.spaces (name, owner) SELECT $1, id FROM commutant.nodes WHERE id = $2 ON CONFLICT DO NOTHING";
            database.query(insert, (name.to_owned(), me)).await?;
        }
        let fence = "UPDATE commutant.spaces SET fence = fence + 1 WHERE name = $1 AND owner = $2 RETURNING id, fence, seq, commutant.durably()";
        let Some(row) = database.query(fence, (name.to_owned(), me)).await?.pop() else {
            return match create || self.owner(name).await?.is_some() {
                true => Err(ErrorCode::Overloaded.error(format_args!("space {name} is moving to another node"))),
                false => Ok(None),
            };
        };
        let storage =
            Storage::new(database.clone(), (row.get(0), row.get(1)), row.get::<_, i64>(2) as u64, &self.options);
        let mut open = self.open.lock();
        if open.len() == open.capacity() {
            open.retain(|space| space.strong_count() > 0);
        }
        open.push(storage.downgrade());
        Ok(Some(storage))
    }

    /// A space as it is now, whoever owns it.
    pub async fn snapshot(&self, name: &str) -> Result<Snapshot> {
        Snapshot::take(&self.database, self.id_of(name).await?).await
    }

    /// Reads from the runtime's own space, which no node owns.
    pub async fn settings(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> Result<Vec<Entry>> {
        read::scan(read::ReadFrom::Pool(&self.database), self.id_of("_settings").await?, (low, high), false, usize::MAX)
            .await
    }

    pub async fn put_setting(&self, key: Vec<u8>, value: Option<Vec<u8>>) -> Result<()> {
        let stored = self.database.query("SELECT commutant.put_setting($1, $2)", (key, value)).await;
        stored
            .map(drop)
            .map_err(|error| ErrorCode::StorageFailed.error(format_args!("the outcome is unknown: {error}")))
    }

    async fn id_of(&self, name: &str) -> Result<i64> {
        let rows = self.database.query("SELECT id FROM commutant.spaces WHERE name = $1", (name.to_owned(),)).await?;
        rows.first()
            .map(|row| row.get(0))
            .ok_or_else(|| ErrorCode::NotFound.error(format_args!("there is no space {name}")))
    }
}
