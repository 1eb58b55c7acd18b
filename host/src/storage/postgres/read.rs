//! Reading keys and the log, either as they are now or in a snapshot.

use super::connect::{Database, LentConnection, Params, failed};
use super::group::split;
use crate::model::limits;
use crate::model::{ErrorCode, Result};
use crate::storage::{Entry, Record, Seq};
use std::ops::Bound;
use std::sync::Arc;
use tokio_postgres::Row;

#[derive(Clone, Copy)]
pub(super) enum ReadFrom<'a> {
    Pool(&'a Database),
    Frozen(&'a Arc<Frozen>),
}

impl ReadFrom<'_> {
    async fn query(self, sql: &'static str, params: impl Params) -> Result<Vec<Row>> {
        match self {
            ReadFrom::Pool(database) => database.query(sql, params).await,
            ReadFrom::Frozen(frozen) => frozen.database.query_in(&frozen.client, sql, params).await,
        }
    }
}

pub(super) async fn get(source: ReadFrom<'_>, space: i64, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
    let sql = "SELECT (SELECT value FROM commutant.data WHERE space = $1 AND key = wanted) \
               FROM unnest($2::bytea[]) WITH ORDINALITY AS keys (wanted, place) ORDER BY place";
    Ok(source.query(sql, (space, keys.to_vec())).await?.iter().map(|row| row.get(0)).collect())
}

/// The same range, with its low end included and its high end excluded. No key starts with 255.
pub(super) fn half_open(low: Bound<&[u8]>, high: Bound<&[u8]>) -> (Vec<u8>, Vec<u8>) {
    let next = |key: &[u8]| [key, &[0]].concat();
    let low = match low {
        Bound::Included(key) => key.to_vec(),
        Bound::Excluded(key) => next(key),
        Bound::Unbounded => Vec::new(),
    };
    let high = match high {
        Bound::Included(key) => next(key),
        Bound::Excluded(key) => key.to_vec(),
        Bound::Unbounded => vec![u8::MAX],
    };
    (low, high)
}

type Range<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

pub(super) async fn scan(
    source: ReadFrom<'_>,
    space: i64,
    range: Range<'_>,
    reverse: bool,
    limit: usize,
) -> Result<Vec<Entry>> {
    let sql = match reverse {
        false => {
            "SELECT key, value FROM commutant.data WHERE space = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4"
        }
        true => {
            "SELECT key, value FROM commutant.data WHERE space = $1 AND key >= $2 AND key < $3 ORDER BY key DESC LIMIT $4"
        }
    };
    let (low, high) = half_open(range.0, range.1);
    source.query(sql, (space, low, high, i64::try_from(limit).unwrap_or(i64::MAX))).await.map(entries)
}

pub(super) async fn page(source: ReadFrom<'_>, space: i64, range: Range<'_>, bytes: usize) -> Result<Vec<Entry>> {
    let sql = "SELECT key, value FROM ( \
                   SELECT *, sum(size) OVER (ORDER BY key) - size AS taken FROM ( \
                       SELECT key, value, length(key) + length(value) + 48 AS size FROM commutant.data \
                       WHERE space = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4::bigint / 64 + 1 \
                   ) AS next \
               ) AS page WHERE taken <= $4::bigint ORDER BY key";
    let (low, high) = half_open(range.0, range.1);
    source.query(sql, (space, low, high, bytes as i64)).await.map(entries)
}

fn entries(rows: Vec<Row>) -> Vec<Entry> {
    rows.iter().map(|row| (row.get(0), row.get(1))).collect()
}

pub(super) async fn log(
    database: &Database,
    space: i64,
    after: Option<Seq>,
    through: Seq,
    limit: usize,
) -> Result<Vec<(Seq, Record)>> {
    let sql = "SELECT forgotten, first, records FROM commutant.spaces LEFT JOIN ( \
                   SELECT *, min(logged) OVER () AS start FROM ( \
                       SELECT first, logged, records FROM commutant.log \
                       WHERE space = $1 AND last > $2 AND last <= $3 ORDER BY last LIMIT $4 \
                   ) AS next \
               ) AS page ON page.logged - start <= $5 \
               WHERE id = $1 ORDER BY first";
    let signed = |number: u64| i64::try_from(number).unwrap_or(i64::MAX);
    let params =
        (space, signed(after.unwrap_or(0)), signed(through), signed(limit as u64), limits::LOG_PAGE_BYTES as i64);
    let rows = database.query(sql, params).await?;
    let forgotten = rows.first().map_or(0, |row| row.get::<_, i64>(0) as Seq);
    if after.is_some_and(|after| after < forgotten) {
        return Err(ErrorCode::LogTruncated.error(format_args!("the log no longer has the records up to {forgotten}")));
    }
    let groups = rows.iter().filter_map(|row| row.get::<_, Option<i64>>(1).zip(row.get::<_, Option<&[u8]>>(2)));
    let records = groups.flat_map(|(first, group)| (first as Seq..).zip(split(group)));
    let wanted = records.filter(|(seq, _)| *seq > after.unwrap_or(0)).take(limit);
    Ok(wanted.map(|(seq, bytes)| (seq, Record::from_bytes(bytes))).collect())
}

/// A connection inside a read-only transaction.
pub(super) struct Frozen {
    database: Arc<Database>,
    client: Arc<LentConnection>,
}

impl Drop for Frozen {
    fn drop(&mut self) {
        let client = self.client.clone();
        drop(self.database.task(async move {
            client.batch_execute("ROLLBACK").await.map_err(failed)?;
            Arc::into_inner(client).into_iter().for_each(LentConnection::give_back);
            Ok(())
        }));
    }
}

/// A space as it was after one record. It holds a connection while it lives.
#[derive(Clone)]
pub(crate) struct Snapshot {
    frozen: Arc<Frozen>,
    space: i64,
    seq: Seq,
}

impl Snapshot {
    pub(super) async fn take(database: &Arc<Database>, space: i64) -> Result<Snapshot> {
        let frozen = Arc::new(Frozen { database: database.clone(), client: Arc::new(database.session().await?) });
        ReadFrom::Frozen(&frozen).query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", ()).await?;
        let rows = ReadFrom::Frozen(&frozen).query("SELECT seq FROM commutant.spaces WHERE id = $1", (space,)).await?;
        Ok(Snapshot { seq: rows.first().map_or(0, |row| row.get::<_, i64>(0) as Seq), frozen, space })
    }

    pub fn seq(&self) -> Seq {
        self.seq
    }

    pub async fn get(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        get(ReadFrom::Frozen(&self.frozen), self.space, keys).await
    }

    pub async fn scan(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, reverse: bool, limit: usize) -> Result<Vec<Entry>> {
        scan(ReadFrom::Frozen(&self.frozen), self.space, (low, high), reverse, limit).await
    }

    pub async fn page(&self, low: Bound<&[u8]>, high: Bound<&[u8]>, bytes: usize) -> Result<Vec<Entry>> {
        page(ReadFrom::Frozen(&self.frozen), self.space, (low, high), bytes).await
    }
}
