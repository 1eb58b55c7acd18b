//! The shapes of bodies, for the OpenAPI document. A test from outside checks real replies against them.
#![allow(dead_code, reason = "these types only describe JSON")]

use serde_json::Value;
use std::collections::BTreeMap;
use utoipa::{OpenApi, ToSchema};

#[derive(OpenApi)]
#[openapi(components(schemas(
    Arguments,
    Begun,
    CallReply,
    ContentionReport,
    Deployed,
    Document,
    Done,
    Entries,
    ErrorReply,
    Fields,
    GuestLogs,
    Health,
    Ids,
    Imported,
    Locks,
    Log,
    NewToken,
    Nodes,
    Rights,
    Spaces,
    Timers,
    Tokens,
    Transact,
    TransactReply,
    TypeDescription,
    Types
)))]
pub(super) struct Schemas;

/// Declares objects whose keys are all required, but for those of type `Option`.
macro_rules! objects {
    ($($(#[$meta:meta])* $name:ident { $($fields:tt)* })*) => {
        $($(#[$meta])* #[derive(ToSchema)] struct $name { $($fields)* })*
    };
}

#[derive(ToSchema)]
#[serde(rename_all = "lowercase")]
enum Mode {
    Read,
    Add,
    Write,
}

#[derive(ToSchema)]
#[serde(rename_all = "snake_case")]
enum ErrorCode {
    InvalidModule,
    InvalidRequest,
    Unauthorized,
    Forbidden,
    NotFound,
    Deadlock,
    LockTimeout,
    SchemaConflict,
    LogTruncated,
    TooLarge,
    Rejected,
    Trapped,
    LimitExceeded,
    Overloaded,
    StorageFailed,
}

/// In order, or by name.
#[derive(ToSchema)]
#[serde(untagged)]
enum Arguments {
    InOrder(Vec<Value>),
    ByName(BTreeMap<String, Value>),
}

objects! {
    Done {}
    Document { openapi: String }
    Health { status: String }
    ErrorReply { error: Error }
    Error { code: ErrorCode, message: String, retryable: bool }

    Call { r#type: String, id: String, op: String, args: Option<Arguments> }
    CallReply { result: Value, access: Option<BTreeMap<String, Mode>> }
    Transact { calls: Vec<Call> }
    TransactReply { results: Vec<Value>, access: Option<Vec<BTreeMap<String, Mode>>> }
    Begun { id: String }
    Fields { fields: BTreeMap<String, Value> }
    Entries { entries: Vec<Entry>, next: Option<String> }
    Entry { key: Value, value: Value }
    Ids { ids: Vec<String>, next: Option<String> }
    Imported { objects: u64, values: u64 }

    Types { types: Vec<String> }
    TypeDescription {
        fields: BTreeMap<String, Field>,
        operations: BTreeMap<String, Operation>,
        invariants: Option<BTreeMap<String, BTreeMap<String, Mode>>>,
        locking: Option<String>,
    }
    Field { r#type: String, key: Option<String>, value: Option<String>, default: Option<Value> }
    Operation { params: Vec<Parameter>, result: Value, access: BTreeMap<String, Mode> }
    Parameter { name: String, r#type: String }
    Deployed { #[serde(flatten)] description: TypeDescription, changes: Vec<Change> }
    Change { field: Option<String>, kind: String, message: String, destructive: bool }

    Log { records: Vec<Record> }
    Record { seq: u64, images: Vec<Image> }
    Image {
        r#type: String,
        id: String,
        field: Option<String>,
        key: Option<Value>,
        before: Option<Value>,
        after: Option<Value>,
        deleted: Option<bool>,
    }
    Locks { objects: Vec<ObjectLocks> }
    ObjectLocks { r#type: String, id: String, holders: Vec<Lock>, waiters: Vec<Lock> }
    Lock { transaction: u64, operation: Option<String>, fields: BTreeMap<String, Mode> }
    ContentionReport { contention: Vec<Contention> }
    Contention { r#type: String, field: String, waiter: String, holder: String, waits: u64, seconds: f64 }
    Timers { timers: Vec<Timer> }
    Timer { r#type: String, id: String, name: String, at: i64, call: Value, attempts: u32, error: Option<Value> }
    GuestLogs { lines: Vec<GuestLine> }
    GuestLine { number: u64, time: i64, r#type: String, id: String, op: String, text: String }

    Spaces { spaces: Vec<String> }
    Nodes { nodes: Vec<Node> }
    Node { id: i64, url: String, here: bool, spaces: Vec<String> }
    Rights {
        name: String,
        admin: Option<bool>,
        deploy: Option<bool>,
        spaces: Option<Vec<String>>,
        scopes: Option<Vec<Scope>>,
    }
    Scope { r#type: Option<String>, id: Option<String>, operations: Option<Vec<String>>, access: Option<BTreeMap<String, Mode>> }
    NewToken { #[serde(flatten)] rights: Rights, token: String }
    Tokens { tokens: Vec<Rights> }
}
