//! Filling an empty database from a backup, in one SQL transaction.

use super::Postgres;
use super::connect::{Database, LentConnection, Params};
use crate::model::{ErrorCode, Result};
use crate::storage::errors::not_empty;
use crate::storage::{Entry, Seq};
use std::sync::Arc;
use tokio_postgres::Row;

/// Takes the spaces of a store, one after another. Dropping it closes its connection, which undoes everything.
pub(crate) struct Loader {
    database: Arc<Database>,
    client: Arc<LentConnection>,
    space: i64,
}

impl Postgres {
    pub async fn load(&self) -> Result<Loader> {
        let loader =
            Loader { database: self.database.clone(), client: Arc::new(self.database.session().await?), space: 0 };
        loader.query("BEGIN", ()).await?;
        loader.query("LOCK commutant.nodes, commutant.spaces", ()).await?;
        let running =
            loader.query("SELECT url FROM commutant.nodes WHERE NOT pg_try_advisory_xact_lock(id)", ()).await?;
        if let Some(url) = running.first().map(|row| row.get::<_, &str>(0)) {
            return Err(ErrorCode::InvalidRequest.error(format_args!("the node at {url} is running: stop it first")));
        }
        let written = loader.query("SELECT name FROM commutant.spaces WHERE seq > 0 LIMIT 1", ()).await?;
        written.first().map_or(Ok(loader), |row| Err(not_empty(row.get(0))))
    }
}

impl Loader {
    async fn query(&self, sql: &'static str, params: impl Params) -> Result<Vec<Row>> {
        self.database.query_in(&self.client, sql, params).await
    }

    /// Begins a space whose next record will follow `seq`.
    pub async fn space(&mut self, name: &str, seq: Seq) -> Result<()> {
        let sql = "INSERT INTO commutant.spaces (name, seq, forgotten) VALUES ($1, $2, $2) \
                   ON CONFLICT (name) DO UPDATE SET seq = $2, forgotten = $2, fence = spaces.fence + 1 RETURNING id";
        self.space = self.query(sql, (name.to_owned(), seq as i64)).await?.first().map_or(0, |row| row.get(0));
        Ok(())
    }

    pub async fn put(&mut self, entries: &[Entry]) -> Result<()> {
        let (keys, values): (Vec<_>, Vec<_>) = entries.iter().cloned().unzip();
        let sql = "INSERT INTO commutant.data SELECT $1, * FROM unnest($2::bytea[], $3::bytea[])";
        self.query(sql, (self.space, keys, values)).await.map(drop)
    }

    pub async fn finish(self) -> Result<()> {
        self.query("SELECT commutant.durably()", ()).await?;
        self.query("COMMIT", ()).await.map(drop)
    }
}
