//! The nodes of a cluster, their leases, and which of them owns each space.

use super::Postgres;
use super::connect::{LentConnection, unavailable};
use crate::model::Result;
use std::sync::Arc;
use std::time::Duration;

/// How this node presents itself to the others, and the session that shows them that it lives.
pub(crate) struct Member {
    pub url: String,
    pub certificate: Option<Vec<u8>>,
    pub lease: Duration,
    session: Option<Arc<LentConnection>>,
}

impl Member {
    pub fn new(url: String, certificate: Option<Vec<u8>>, lease: Duration) -> Member {
        Member { url, certificate, lease, session: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Node {
    pub id: i64,
    pub url: String,
    /// The certificate that it serves, if it serves TLS.
    pub certificate: Option<Vec<u8>>,
    pub spaces: usize,
}

/// The cluster, at one heartbeat.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Roll {
    pub nodes: Vec<Node>,
    /// The version of the settings.
    pub settings: i64,
}

impl Roll {
    pub fn node(&self, id: i64) -> Option<&Node> {
        self.nodes.iter().find(|node| node.id == id)
    }
}

impl Postgres {
    pub fn node(&self) -> i64 {
        self.database.node
    }

    /// Where the heartbeat should run, so that busy requests do not delay it.
    pub fn executor(&self) -> &tokio::runtime::Handle {
        self.database.executor.handle()
    }

    /// Renews this node's lease, and says that it has the settings of version `settings` in force. If that fails or
    /// outlasts the lease, the node gives up its spaces, since others will be taking them. It must run on Tokio.
    pub async fn beat(&self, member: &mut Member, settings: i64) -> Result<Roll> {
        let renewed = tokio::time::timeout(member.lease, self.renew(member, settings)).await;
        renewed.unwrap_or_else(|_| Err(unavailable("it did not answer within the lease"))).inspect_err(|_| {
            member.session = None;
            self.give_up();
            self.database.reset();
        })
    }

    async fn renew(&self, member: &mut Member, settings: i64) -> Result<Roll> {
        let (me, fresh) = (self.node(), member.session.is_none());
        let session = match &member.session {
            Some(session) => session.clone(),
            None => member.session.insert(Arc::new(self.database.session().await?)).clone(),
        };
        let params = (me, member.url.clone(), member.certificate.clone(), member.lease.as_secs_f64(), settings);
        let (removed, rows) = (self.database.task(async move {
            if fresh {
                // The session before this one may linger, if it was cut off.
                let lingering = "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory' AND granted \
                                 AND (classid::bigint << 32 | objid::bigint) = $1 AND objsubid = 1 AND pid IN \
                                 (SELECT pid FROM pg_stat_activity WHERE application_name = current_setting('application_name'))";
                session.query(lingering, &(me,)).await?;
                session.query("SELECT pg_advisory_lock($1), set_config('synchronous_commit', 'off', false)", &(me,)).await?;
            }
            let removed = session.query("SELECT commutant.beat($1, $2, $3, $4, $5)", &params).await?;
            let roll = "SELECT id, url, certificate, (SELECT count(*) FROM commutant.spaces WHERE owner = nodes.id), \
                        (SELECT seq FROM commutant.spaces WHERE name = '_settings') FROM commutant.nodes ORDER BY id";
            Ok((removed.first().is_some_and(|row| row.get(0)), session.query(roll, &()).await?))
        }))
        .await?;
        if removed {
            self.give_up();
        }
        let node = |row: &tokio_postgres::Row| Node {
            id: row.get(0),
            url: row.get(1),
            certificate: row.get(2),
            spaces: row.get::<_, i64>(3) as usize,
        };
        Ok(Roll { nodes: rows.iter().map(node).collect(), settings: rows.first().map_or(settings, |row| row.get(4)) })
    }

    fn give_up(&self) {
        std::mem::take(&mut *self.open.lock())
            .iter()
            .filter_map(|space| space.upgrade())
            .for_each(|space| _ = space.refuse());
    }

    /// `None` if there is no such space, and then `None` if it has no owner just now.
    pub async fn owner(&self, space: &str) -> Result<Option<Option<Node>>> {
        let sql = "SELECT owner, url, certificate FROM commutant.spaces LEFT JOIN commutant.nodes ON nodes.id = owner WHERE name = $1";
        let node = |row: &tokio_postgres::Row| {
            Some(Node { id: row.get::<_, Option<i64>>(0)?, url: row.get(1), certificate: row.get(2), spaces: 0 })
        };
        Ok(self.database.query(sql, (space.to_owned(),)).await?.first().map(node))
    }

    /// Each node's id and URL, and the spaces that it owns. With `only`, just that node's.
    pub async fn ownership(&self, only: Option<i64>) -> Result<Vec<(i64, String, Vec<String>)>> {
        let sql = "SELECT id, url, array(SELECT name FROM commutant.spaces WHERE owner = nodes.id ORDER BY name) \
                   FROM commutant.nodes WHERE id = coalesce($1, id) ORDER BY url";
        Ok(self.database.query(sql, (only,)).await?.iter().map(|row| (row.get(0), row.get(1), row.get(2))).collect())
    }

    /// Gives spaces of this node to another, if that one still lives.
    pub async fn hand_over(&self, spaces: Vec<String>, to: i64) -> Result<()> {
        let sql = "UPDATE commutant.spaces SET owner = (SELECT id FROM commutant.nodes WHERE id = $3) WHERE name = ANY($1) AND owner = $2";
        self.database.query(sql, (spaces, self.node(), to)).await.map(drop)
    }

    /// Gives all of this node's spaces to the others.
    pub async fn leave(&self) -> Result<()> {
        self.database.query("SELECT commutant.leave($1)", (self.node(),)).await.map(drop)
    }

    /// Whether every other node has the latest settings in force.
    pub async fn settings_have_spread(&self) -> Result<bool> {
        let sql = "SELECT FROM commutant.nodes WHERE id <> $1 AND settings < (SELECT seq FROM commutant.spaces WHERE name = '_settings')";
        Ok(self.database.query(sql, (self.node(),)).await?.is_empty())
    }
}
