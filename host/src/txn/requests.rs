//! What clients ask of a transaction: calls, reads and deletion.

use super::range::Range;
use super::{Context, Place, Txn, Work};
use crate::model::layout::{self, WHOLE};
use crate::model::{Attempt, Call, Entries, Entry, ErrorCode, Named, Page, Replies, Reply, Result, Span, limits};
use crate::objects::labels;
use commutant_analyzer::{Mode, Value, ValueType, Vector};
use smallvec::SmallVec;
use std::ops::Bound;

/// One step of an open transaction.
pub(crate) struct OneCall(Call<'static>);

impl OneCall {
    pub fn new(call: &Call<'_>) -> OneCall {
        OneCall(call.detached())
    }
}

impl Work for OneCall {
    type Output = Reply;

    fn run(&self, txn: &mut Txn, cx: Context<'_>) -> impl Future<Output = Attempt<Reply>> + Send {
        txn.call(cx, &self.0)
    }
}

/// All calls of a one-shot transaction.
pub(crate) struct AllCalls(pub SmallVec<[Call<'static>; 2]>);

impl AllCalls {
    pub fn new(calls: &[Call<'_>]) -> AllCalls {
        AllCalls(calls.iter().map(Call::detached).collect())
    }
}

impl Work for AllCalls {
    type Output = Replies;

    fn run(&self, txn: &mut Txn, cx: Context<'_>) -> impl Future<Output = Attempt<Replies>> + Send {
        txn.call_all(cx, &self.0)
    }
}

/// Reads the named fields of an object, or all that the caller may read.
pub(crate) struct Get {
    ty: String,
    id: String,
    fields: Option<Vec<String>>,
}

impl Get {
    pub fn new(ty: &str, id: &str, fields: Option<&[&str]>) -> Get {
        Get {
            ty: ty.into(),
            id: id.into(),
            fields: fields.map(|names| names.iter().map(|&name| name.into()).collect()),
        }
    }
}

impl Work for Get {
    type Output = Named<Value>;

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<Named<Value>> {
        txn.read_briefly(cx);
        let (version, object) = txn.find(cx, &self.ty, &self.id).await?;
        let declared = &version.schema().fields;
        let mut fields: Vec<usize> = match &self.fields {
            Some(names) => names.iter().map(|name| version.field(name)).collect::<Result<_>>()?,
            None => (0..declared.len()).collect(),
        };
        let mut seen = hashbrown::HashSet::new();
        fields.retain(|&field| seen.insert(field));
        if let Some(caller) = cx.caller {
            let readable = |&field: &usize| caller.may_read(&self.ty, &self.id, &declared[field].name);
            if self.fields.is_none() && fields.iter().any(readable) {
                fields.retain(readable);
            }
            fields.iter().try_for_each(|&field| caller.check_read(&self.ty, &self.id, &declared[field].name))?;
        }
        let claim = fields.iter().map(|&field| (version.slots[field], Mode::Read)).collect();
        let mut access = txn.admit(cx, object, labels::GET, claim, false).await?;
        let loads: Vec<_> = fields.iter().map(|&field| version.load(field)).collect();
        access.until(|access| access.preload(&loads)).await?;
        let mut values = Vec::with_capacity(fields.len());
        for field in fields {
            let (slot, default) = (version.slots[field], &version.defaults[field]);
            let value = match declared[field].key {
                Some(_) => Value::Json(format!(r#"{{"length":{}}}"#, access.until(|a| a.length(slot)).await?).into()),
                None => access.until(|a| a.read(Place::Field(slot, default))).await?.unwrap_or_else(|| default.clone()),
            };
            values.push((declared[field].name.clone(), value));
        }
        access.finish();
        Ok(values.into_iter().collect())
    }
}

/// Reads one page of a map.
pub(crate) struct GetEntries {
    ty: String,
    id: String,
    field: String,
    page: Page,
}

impl GetEntries {
    pub fn new(ty: &str, id: &str, field: &str, page: &Page) -> GetEntries {
        GetEntries { ty: ty.into(), id: id.into(), field: field.into(), page: page.clone() }
    }
}

impl Work for GetEntries {
    type Output = Entries;

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<Entries> {
        txn.read_briefly(cx);
        let (version, object) = txn.find(cx, &self.ty, &self.id).await?;
        cx.check(|caller| caller.check_read(&self.ty, &self.id, &self.field))?;
        let field = version.field(&self.field)?;
        if version.schema().fields[field].key.is_none() {
            return Err(ErrorCode::InvalidRequest
                .error(format_args!("field {} of {} is not a map", self.field, self.ty))
                .into());
        }
        let (map, limit) = (version.map(field), self.page.checked_limit()?);
        let start = match self.page.after.as_deref() {
            None => Bound::Unbounded,
            Some(text) if map.key == ValueType::String => Bound::Excluded(layout::key_of(&text.into())),
            Some(text) => Bound::Excluded(layout::key_of(&Value::from_json(map.key, text).map_err(|_| {
                ErrorCode::InvalidRequest.error(format_args!("`after` must be a key of type {}, not {text:?}", map.key))
            })?)),
        };
        let reverse = self.page.reverse;
        // One more than asked for shows whether there is another page.
        let range = Range { map, span: Span::ALL.starting(start, reverse), reverse, limit: limit + 1 };
        let mut access = txn.admit(cx, object, labels::GET, Vector::default(), false).await?;
        let found = access.until(|access| access.range(&range)).await?;
        access.finish();
        let more = found.too_large || found.entries.len() > limit;
        let entries = found
            .entries
            .into_iter()
            .take(limit)
            .map(|(key, value)| Entry { key: layout::value_of(map.key, &key), value });
        let entries: Vec<Entry> = entries.collect();
        let last = entries.last().filter(|_| more).map(|entry| &entry.key);
        Ok(Entries { next: last.map(|key| key.as_str().map_or_else(|| key.to_string(), String::from)), entries })
    }
}

/// Returns an object to its defaults.
pub(crate) struct Delete {
    ty: String,
    id: String,
}

impl Delete {
    pub fn new(ty: &str, id: &str) -> Delete {
        Delete { ty: ty.into(), id: id.into() }
    }
}

impl Work for Delete {
    type Output = ();

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<()> {
        let (version, object) = txn.find(cx, &self.ty, &self.id).await?;
        let fields = version.schema().fields.iter().map(|field| field.name.as_str());
        cx.check(|caller| caller.check_delete(&self.ty, &self.id, fields))?;
        txn.spend(limits::CHANGE_BYTES + self.id.len())?;
        let claim = version.slots.iter().chain([&WHOLE]).map(|&slot| (slot, Mode::Write)).collect();
        let mut access = txn.admit(cx, object, labels::DELETE, claim, true).await?;
        access.delete();
        access.finish_keeping_all();
        Ok(())
    }
}
