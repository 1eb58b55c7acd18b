//! JSON Lines into objects, as one transaction on a thread of its own. The whole text is checked before any lock is taken.

use super::lines::{Line, numbered};
use super::replace::{Draft, at_line, replace};
use crate::catalog::Purpose;
use crate::model::limits::{IMPORT_BYTES, IMPORT_LINE_BYTES, IMPORT_LINES, IMPORT_VALUES};
use crate::model::{Attempt, Caller, Error, ErrorCode, Result};
use crate::objects::Cache;
use crate::system::Wait;
use crate::txn::{Context, SpaceState, Txn, Work, one_shot_here};
use std::sync::Arc;
use tokio::sync::Mutex;

/// What an import wrote.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Imported {
    /// The objects.
    pub objects: u64,
    /// Their plain fields and map entries.
    pub values: u64,
}

pub(crate) async fn import(space: &Arc<SpaceState>, caller: Option<Arc<Caller>>, bytes: Vec<u8>) -> Result<Imported> {
    /// An import can take gigabytes, so a process runs one at a time.
    static TURN: Mutex<()> = Mutex::const_new(());
    check_import(caller.as_deref())?;
    if bytes.len() > IMPORT_BYTES {
        return Err(too_large(IMPORT_BYTES, "bytes"));
    }
    let (turn, owner, wanted) = (TURN.lock().await, space.clone(), Arc::new(()));
    let is_wanted = Arc::downgrade(&wanted);
    let run = move || {
        let _turn = turn;
        let text = commutant_analyzer::decode_text(&bytes).map_err(|error| ErrorCode::InvalidRequest.error(error))?;
        if numbered(&text).nth(IMPORT_LINES).is_some() {
            return Err(too_large(IMPORT_LINES, "lines"));
        }
        let loan = Loan { cache: &owner.runtime.cache, bytes: Default::default() };
        let go_on = || is_wanted.upgrade().map(drop).ok_or_else(|| ErrorCode::Rejected.error("it was given up"));
        let import = Import { text: &text, go_on: &go_on, loan: &loan };
        let imported = one_shot_here(&owner, caller.as_deref(), &import).wait().settle(&owner).wait()?;
        // Until storage has applied the objects, they cannot leave the cache.
        let _ = owner.storage.flush().wait();
        Ok(imported)
    };
    let imported = space.runtime.background.spawn_blocking(run).await;
    drop(wanted);
    imported
}

/// An import passes by a type's operations, as only a deploy otherwise can.
pub(crate) fn check_import(caller: Option<&Caller>) -> Result<()> {
    caller.map_or(Ok(()), |caller| caller.check_deploy("import objects, which takes the right to deploy"))
}

fn too_large(limit: usize, what: &str) -> Error {
    ErrorCode::TooLarge.error(format_args!("an import may have at most {limit} {what}: split the file"))
}

/// Room in the cache for the import's objects. They cannot be dropped while it runs, so without this they would push
/// out everyone else's, and each new object would start a search for room that is not there.
struct Loan<'a> {
    cache: &'a Cache,
    bytes: parking_lot::Mutex<isize>,
}

impl Loan<'_> {
    fn set(&self, bytes: usize) {
        let before = std::mem::replace(&mut *self.bytes.lock(), bytes as isize);
        self.cache.lend(bytes as isize - before);
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.set(0);
        self.cache.make_room(usize::MAX);
    }
}

struct Import<'a> {
    text: &'a str,
    /// Fails once nobody waits for the result.
    go_on: &'a (dyn Fn() -> Result<()> + Sync),
    loan: &'a Loan<'a>,
}

impl Work for Import<'_> {
    type Output = Imported;

    async fn run(&self, txn: &mut Txn, cx: Context<'_>) -> Attempt<Imported> {
        let (mut drafts, mut objects, mut values, mut room) = (Vec::new(), 0, 0, self.text.len());
        for (number, text) in numbered(self.text) {
            (self.go_on)()?;
            let (draft, fields) = read(cx, number, text).await.map_err(|error| at_line(number, error))?;
            objects += usize::from(!draft.continued);
            values += draft.values.len();
            room += 512 + 32 * fields + 256 * draft.values.iter().filter(|(_, key, _)| key.is_some()).count();
            drafts.push(draft);
            if values > IMPORT_VALUES {
                return Err(too_large(IMPORT_VALUES, "fields and map entries").into());
            }
        }
        self.loan.set(room);
        replace(txn, cx, drafts, self.go_on).await?;
        Ok(Imported { objects: objects as u64, values: values as u64 })
    }
}

/// A line, and how many fields its type has.
async fn read<'a>(cx: Context<'_>, number: usize, text: &'a str) -> Result<(Draft<'a>, usize)> {
    // Its values are counted only once all of them are in memory.
    if text.len() > IMPORT_LINE_BYTES {
        let limit = format_args!("a line may have at most {IMPORT_LINE_BYTES} bytes: go on in a `continued` line");
        return Err(ErrorCode::TooLarge.error(limit));
    }
    let line = Line::parse(text)?;
    let (pin, version) = cx.find(&line.ty, &line.id, Purpose::Writing).await?;
    let fields = version.schema().fields.iter().map(|field| field.name.as_str());
    if let Some(caller) = cx.caller {
        caller.check_delete(&line.ty, &line.id, fields).map_err(|_| {
            let (name, ty, id) = (&caller.name, &line.ty, &line.id);
            ErrorCode::Forbidden.error(format_args!("{name} may not replace {ty} {id:?}"))
        })?;
    }
    Ok((line.read(number, pin, version)?, version.slots.len()))
}
