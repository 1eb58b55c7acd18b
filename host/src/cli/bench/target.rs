//! What a load runs against: a space in this process, or a server.

use crate::cli::client::{Client, Refusal};
use crate::{Contention, Space, Value};
use anyhow::Result;
use serde::Deserialize;
use std::time::Duration;
use ureq::http::Method;

pub(in crate::cli) enum Target {
    Local(Space),
    /// Its requests block, so each client needs a thread.
    Remote(Client),
}

impl Target {
    /// Runs one call as a transaction, which stays open for `think` before it commits. An error reply is a [`Refusal`].
    pub(super) async fn call(&self, ty: &str, id: &str, op: &str, args: Vec<Value>, think: Duration) -> Result<()> {
        match self {
            Target::Local(space) => Ok(call_locally(space, ty, id, op, args, think).await.map_err(Refusal::from)?),
            Target::Remote(client) => call_remotely(client, &["objects", ty, id, op], &args, think),
        }
    }

    pub(super) fn contention(&self) -> Result<Vec<Contention>> {
        match self {
            Target::Local(space) => Ok(space.contention()),
            Target::Remote(client) => {
                Ok(client.get(&["contention"]).send()?.parse::<crate::cli::inspect::Waits>()?.contention)
            }
        }
    }
}

async fn call_locally(
    space: &Space,
    ty: &str,
    id: &str,
    op: &str,
    args: Vec<Value>,
    think: Duration,
) -> crate::Result<()> {
    if think.is_zero() {
        return space.call(ty, id, op, args).await.map(drop);
    }
    let mut transaction = space.begin();
    transaction.call(ty, id, op, args).await?;
    tokio::time::sleep(think).await;
    transaction.commit().await
}

fn call_remotely(client: &Client, route: &[&str], args: &[Value], think: Duration) -> Result<()> {
    #[derive(Deserialize)]
    struct Begun {
        id: String,
    }
    let body = serde_json::to_vec(args)?;
    let call = client.request(Method::POST, route).body(&body);
    if think.is_zero() {
        return call.send().map(drop);
    }
    let Begun { id } = client.request(Method::POST, &["transactions"]).send()?.parse()?;
    call.query("txn", Some(&id)).send()?;
    std::thread::sleep(think);
    client.request(Method::POST, &["transactions", &id, "commit"]).send().map(drop)
}
