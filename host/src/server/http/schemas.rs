//! The shapes of bodies, for the OpenAPI document. A test from outside checks real replies against them.
#![allow(dead_code, reason = "these types only describe JSON")]

use serde::de::DeserializeOwned;
use serde::de::value::StrDeserializer;
use serde_json::Value;
use std::collections::BTreeMap;
use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{OpenApi, PartialSchema, ToSchema};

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

/// Declares stand-ins for enums of the library, whose values serde supplies.
macro_rules! enums {
    ($($name:ident: $description:literal,)*) => {$(
        struct $name;

        impl ToSchema for $name {}

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let text = ObjectBuilder::new().schema_type(Type::String).description(Some($description));
                text.enum_values(Some(variants::<crate::$name>().iter().copied())).into()
            }
        }
    )*};
}

enums! {
    Mode: "How a field is used.",
    ErrorCode: "The kind of failure. Later versions may add codes.",
}

/// The names of an enum's variants in JSON. Serde lists them when it is given one that it does not know.
fn variants<T: DeserializeOwned>() -> &'static [&'static str] {
    #[derive(Debug, thiserror::Error)]
    #[error("expected one of {0:?}")]
    struct Expected(&'static [&'static str]);

    impl serde::de::Error for Expected {
        fn custom<M>(_: M) -> Expected {
            Expected(&[])
        }

        fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Expected {
            Expected(expected)
        }
    }
    T::deserialize(StrDeserializer::<Expected>::new("")).err().map_or(&[], |expected| expected.0)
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
        invariants: BTreeMap<String, BTreeMap<String, Mode>>,
        locking: String,
        host_functions: Vec<String>,
        advice: Vec<Advice>,
    }
    Advice { kind: String, field: String, message: String }
    Field { r#type: String, key: Option<String>, value: Option<String>, default: Option<Value> }
    Operation { params: Vec<Parameter>, result: Value, access: BTreeMap<String, Mode>, calls: bool }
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
    Lock { transaction: u64, operation: String, fields: BTreeMap<String, Mode>, keys: Vec<KeyLock> }
    KeyLock { field: String, key: Option<Value>, range: Option<String>, mode: Mode }
    ContentionReport { contention: Vec<Contention> }
    Contention { r#type: String, field: String, waiter: String, holder: String, waits: u64, seconds: f64 }
    Timers { timers: Vec<Timer> }
    Timer {
        r#type: String,
        id: String,
        name: String,
        at: i64,
        call: Call,
        attempts: u32,
        error: Option<String>,
        waiting: Option<String>,
    }
    GuestLogs { lines: Vec<GuestLine> }
    GuestLine { number: u64, time: i64, r#type: String, id: String, op: String, text: String }

    Spaces { spaces: Vec<String> }
    Nodes { nodes: Vec<Node> }
    Node { id: i64, url: String, here: bool, spaces: Vec<String> }
    Rights {
        name: String,
        admin: Option<bool>,
        deploy: Option<bool>,
        locks: Option<bool>,
        spaces: Option<Vec<String>>,
        scopes: Option<Vec<Scope>>,
    }
    Scope { r#type: Option<String>, id: Option<String>, operations: Option<Vec<String>>, access: Option<BTreeMap<String, Mode>> }
    NewToken { #[serde(flatten)] rights: Rights, token: String }
    Tokens { tokens: Vec<Rights> }
}
