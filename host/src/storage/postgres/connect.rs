//! Connections to PostgreSQL. Each statement runs as a task of the store's own executor, to its end or its time limit.

use crate::model::limits;
use crate::model::{Error, ErrorCode, Result};
use crate::system::Background;
use crate::system::tls;
use deadpool_postgres::{Manager, Object, Pool, PoolError};
use std::sync::Arc;
use tokio::sync::Notify;
use tokio_postgres::Row;
use tokio_postgres::types::ToSql;
use tokio_postgres_rustls::MakeRustlsConnect;

/// The parameters of a statement, as a tuple that a task can own.
pub(super) trait Params: Send + Sync + 'static {
    fn list(&self) -> Vec<&(dyn ToSql + Sync)>;
}

macro_rules! params {
    () => {
        impl Params for () {
            fn list(&self) -> Vec<&(dyn ToSql + Sync)> {
                Vec::new()
            }
        }
    };
    ($first:ident $($rest:ident)*) => {
        impl<$first: ToSql + Send + Sync + 'static, $($rest: ToSql + Send + Sync + 'static),*> Params for ($first, $($rest),*) {
            #[allow(non_snake_case)]
            fn list(&self) -> Vec<&(dyn ToSql + Sync)> {
                let ($first, $($rest),*) = self;
                vec![$first, $($rest),*]
            }
        }
        params!($($rest)*);
    };
}

params!(A B C D E F G H I J K);

pub(super) struct Database {
    /// This process, among the nodes.
    pub node: i64,
    statements: Pool,
    /// Connections that are kept for long, by snapshots and the lease.
    sessions: Pool,
    reset: Arc<Notify>,
    pub executor: Background,
}

impl Database {
    pub fn new(url: &str) -> Result<Arc<Database>> {
        let node = (getrandom::u64().map_err(|error| ErrorCode::Overloaded.error(error))? >> 12) as i64 + 1;
        let (mut config, trust) = super::url::parse(url)?;
        config.application_name(format!("commutant {node}"));
        config.tcp_user_timeout(limits::DATABASE_WAIT).keepalives_idle(limits::DATABASE_WAIT);
        let tls = MakeRustlsConnect::new(tls::client(trust)?);
        let pool = |size| {
            let builder =
                Pool::builder(Manager::new(config.clone(), tls.clone())).runtime(deadpool_postgres::Runtime::Tokio1);
            let builder = builder.wait_timeout(Some(limits::DATABASE_WAIT)).create_timeout(Some(limits::DATABASE_WAIT));
            builder.max_size(size).build().map_err(|error| ErrorCode::StorageFailed.error(error))
        };
        let (statements, sessions) = (pool(limits::DATABASE_CONNECTIONS)?, pool(limits::DATABASE_SNAPSHOTS + 1)?);
        Ok(Arc::new(Database { node, statements, sessions, reset: Arc::default(), executor: Background::start()? }))
    }

    /// Gives up every statement in flight, and every idle connection.
    pub fn reset(&self) {
        self.reset.notify_waiters();
        [&self.statements, &self.sessions].iter().for_each(|pool| drop(pool.retain(|_, _| false)));
    }

    /// Runs `work` on the executor. Any failure is `overloaded`, so a caller that changes something must say otherwise.
    pub fn task<T, F>(&self, work: F) -> impl Future<Output = Result<T>> + use<T, F>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let reset = self.reset.clone().notified_owned();
        let task = self.executor.handle().spawn(async move {
            tokio::select! {
                done = work => done,
                () = reset => Err(unavailable("the connection was given up")),
                () = tokio::time::sleep(limits::DATABASE_STATEMENT) => Err(unavailable("a statement took too long")),
            }
        });
        async move { task.await.unwrap_or_else(|error| Err(unavailable(error))) }
    }

    /// Runs `work` on a connection of its own.
    pub async fn run<T, F>(&self, work: impl FnOnce(LentConnection) -> F + Send + 'static) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, tokio_postgres::Error>> + Send + 'static,
    {
        let client = self.session().await?;
        self.task(async move { work(client).await.map_err(failed) }).await
    }

    pub async fn session(&self) -> Result<LentConnection> {
        self.task(lend(self.sessions.clone())).await
    }

    pub async fn query(&self, sql: &'static str, params: impl Params) -> Result<Vec<Row>> {
        let client = self.connection().await?;
        self.query_on(client, sql, params).await
    }

    /// A connection for one statement. If this fails, nothing has been sent.
    pub async fn connection(&self) -> Result<LentConnection> {
        self.task(lend(self.statements.clone())).await
    }

    pub async fn query_on(&self, client: LentConnection, sql: &'static str, params: impl Params) -> Result<Vec<Row>> {
        self.task(async move {
            let rows = client.query(sql, &params).await?;
            client.give_back();
            Ok(rows)
        })
        .await
    }

    /// A statement on a session that the caller keeps.
    pub async fn query_in(
        &self,
        session: &Arc<LentConnection>,
        sql: &'static str,
        params: impl Params,
    ) -> Result<Vec<Row>> {
        let session = session.clone();
        self.task(async move { session.query(sql, &params).await }).await
    }
}

async fn lend(pool: Pool) -> Result<LentConnection> {
    pool.get().await.map(|client| LentConnection(Some(client))).map_err(|error| match error {
        PoolError::Backend(error) => failed(error),
        other => unavailable(other),
    })
}

/// A connection from a pool. Unless it is given back it is closed, since it may be stuck or inside a transaction.
pub(super) struct LentConnection(Option<Object>);

impl LentConnection {
    pub async fn query(&self, sql: &'static str, params: &impl Params) -> Result<Vec<Row>> {
        let statement = self.prepare_cached(sql).await.map_err(failed)?;
        (**self).query(&statement, &params.list()).await.map_err(failed)
    }

    pub fn give_back(mut self) {
        self.0 = None;
    }
}

impl std::ops::Deref for LentConnection {
    type Target = Object;

    fn deref(&self) -> &Object {
        self.0.as_ref().expect("it is there until it is dropped")
    }
}

impl std::ops::DerefMut for LentConnection {
    fn deref_mut(&mut self) -> &mut Object {
        self.0.as_mut().expect("it is there until it is dropped")
    }
}

impl Drop for LentConnection {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

pub(super) fn failed(error: tokio_postgres::Error) -> Error {
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    unavailable(causes.map(ToString::to_string).collect::<Vec<_>>().join(": "))
}

pub(super) fn unavailable(cause: impl std::fmt::Display) -> Error {
    ErrorCode::Overloaded.error(format_args!("PostgreSQL is not available: {cause}"))
}
