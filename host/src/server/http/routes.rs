//! The table of routes. Routing, the checks on queries and the OpenAPI document all come from it.

use super::input::{Input, Parts, decode};
use super::query::Param::{self, *};
use super::reply::Response;
use super::{admin, events, nodes, objects, openapi, reports, timers, transfer, types};
use crate::server::session::Session;
use crate::server::socket;
use crate::server::tokens::Grant;
use crate::server::wire::{excerpt, invalid};
use crate::{ErrorCode, Result};
use futures_util::future::BoxFuture;
use hyper::Method;
use std::sync::{Arc, LazyLock};

type Answer<'a> = BoxFuture<'a, Result<Response>>;
type SpaceHandler = for<'a> fn(&'a Arc<Session>, Input<'a>) -> Answer<'a>;

#[derive(Clone, Copy)]
pub(super) enum Handler {
    /// Needs no token.
    Public(for<'a> fn(Input<'a>) -> Answer<'a>),
    /// Needs a token, and belongs to no space.
    Server(for<'a> fn(&'a Arc<Grant>, Input<'a>) -> Answer<'a>),
    /// Addresses a space that exists. It also answers under `/v1/spaces/{space}/`.
    Space(SpaceHandler),
    /// As `Space`, with a second handler for a space that does not exist yet.
    Creating(SpaceHandler, for<'a> fn(&'a Arc<Grant>, &'a str, Input<'a>) -> Answer<'a>),
}

/// What a request or a reply carries.
#[derive(Clone, Copy)]
pub(super) enum Content {
    Nothing,
    /// JSON of the schema with this name.
    Json(&'static str),
    /// Something of this media type.
    Other(&'static str),
    /// The connection becomes a socket.
    Upgrade,
}

pub(super) struct Route {
    pub name: &'static str,
    pub summary: &'static str,
    pub method: Method,
    pub path: &'static str,
    pub params: &'static [Param],
    pub body: Content,
    pub reply: Content,
    pub handler: Handler,
}

impl Route {
    pub fn has_space(&self) -> bool {
        matches!(self.handler, Handler::Space(_) | Handler::Creating(..))
    }
}

macro_rules! handler {
    (Public($f:path)) => {
        Handler::Public(|input| Box::pin($f(input)))
    };
    (Creating($f:path, $create:path)) => {
        Handler::Creating(
            |session, input| Box::pin($f(session, input)),
            |g, name, input| Box::pin($create(g, name, input)),
        )
    };
    ($kind:ident($f:path)) => {
        Handler::$kind(|who, input| Box::pin($f(who, input)))
    };
}

macro_rules! routes {
    ($(#[doc = $summary:literal] $name:ident: $method:ident $path:literal $params:tt $body:expr => $reply:expr, $kind:ident $f:tt;)*) => {
        [$(Route {
            name: stringify!($name),
            summary: $summary.trim_ascii(),
            method: Method::$method,
            path: $path,
            params: &$params,
            body: $body,
            reply: $reply,
            handler: handler!($kind $f),
        }),*]
    };
}

use Content::{Json, Nothing, Other, Upgrade};

pub(super) static ROUTES: &[Route] = &routes! {
    /// Calls an operation.
    call: POST "/v1/objects/{type}/{id}/{member}" [Txn, Explain, IdempotencyKey] Json("Arguments") => Json("CallReply"),
        Space(objects::call);
    /// Reads a page of a map field.
    entries: GET "/v1/objects/{type}/{id}/{member}" [Txn, After, Limit, Reverse] Nothing => Json("Entries"),
        Space(objects::entries);
    /// Reads an object's fields.
    get: GET "/v1/objects/{type}/{id}" [Txn, Fields] Nothing => Json("Fields"), Space(objects::get);
    /// Returns an object to its type's defaults.
    delete: DELETE "/v1/objects/{type}/{id}" [Txn] Nothing => Json("Done"), Space(objects::delete);
    /// Lists the ids of a type's stored objects.
    objects: GET "/v1/objects/{type}" [After, Limit, Reverse] Nothing => Json("Ids"), Space(objects::list);
    /// Runs several calls, all or nothing.
    transact: POST "/v1/transact" [Explain, IdempotencyKey] Json("Transact") => Json("TransactReply"),
        Space(objects::transact);
    /// Opens a transaction.
    begin: POST "/v1/transactions" [ReadOnly] Nothing => Json("Begun"), Space(objects::begin);
    /// Commits an open transaction.
    commit: POST "/v1/transactions/{id}/commit" [] Nothing => Json("Done"), Space(objects::commit);
    /// Aborts an open transaction.
    abort: POST "/v1/transactions/{id}/abort" [] Nothing => Json("Done"), Space(objects::abort);
    /// Opens a WebSocket that carries many requests at once.
    socket: GET "/v1/socket" [AccessToken] Nothing => Upgrade, Space(socket::handshake);

    /// Deploys a module as a type, and creates the space if need be.
    deploy: PUT "/v1/types/{type}" [Force, DryRun] Other("application/wasm") => Json("Deployed"),
        Creating(types::deploy, types::deploy_first);
    /// Describes a type.
    describe: GET "/v1/types/{type}" [] Nothing => Json("TypeDescription"), Space(types::describe);
    /// Removes a type and its objects.
    remove_type: DELETE "/v1/types/{type}" [] Nothing => Json("Done"), Space(types::remove);
    /// Lists the types.
    types: GET "/v1/types" [] Nothing => Json("Types"), Space(types::list);

    /// Reads the log of field images, oldest first.
    log: GET "/v1/log" [AfterNumber, Limit] Nothing => Json("Log"), Space(reports::log);
    /// Shows who holds locks and who waits.
    locks: GET "/v1/locks" [] Nothing => Json("Locks"), Space(reports::locks);
    /// Shows the fields and pairs of operations that waited longest.
    contention: GET "/v1/contention" [] Nothing => Json("ContentionReport"), Space(reports::contention);
    /// Lists the timers, soonest first.
    timers: GET "/v1/timers" [Limit] Nothing => Json("Timers"), Space(reports::timers);
    /// Reads what guests logged lately.
    guest_logs: GET "/v1/guest-logs" [AfterNumber] Nothing => Json("GuestLogs"), Space(reports::guest_logs);

    /// Removes an object's timer.
    cancel_timer: POST "/v1/timers/{type}/{id}/cancel" [TimerName] Nothing => Json("Done"), Space(timers::cancel);
    /// Makes a timer that has failed due now.
    retry_timer: POST "/v1/timers/{type}/{id}/retry" [TimerName] Nothing => Json("Done"), Space(timers::retry);

    /// Follows an object: a snapshot, then each change, as server-sent events.
    watch_object: GET "/v1/watch/{type}/{id}" [Fields, AfterNumber, AccessToken, LastEventId]
        Nothing => Other("text/event-stream"), Space(events::watch);
    /// Follows all objects of a type.
    watch_type: GET "/v1/watch/{type}" [Fields, AfterNumber, AccessToken, LastEventId]
        Nothing => Other("text/event-stream"), Space(events::watch);
    /// Gives the stored objects as JSON Lines.
    export: GET "/v1/export" [Types] Nothing => Other("application/jsonl"), Space(transfer::export);
    /// Replaces objects with those in JSON Lines, all or nothing.
    import: POST "/v1/import" [] Other("application/jsonl") => Json("Imported"), Space(transfer::import);
    /// Gives a backup of all spaces and tokens.
    backup: GET "/v1/backup" [] Nothing => Other("application/octet-stream"), Server(transfer::backup);

    /// Lists the spaces that the token may use.
    spaces: GET "/v1/spaces" [] Nothing => Json("Spaces"), Server(admin::spaces);
    /// Lists the nodes of a cluster, and the spaces that each owns.
    nodes: GET "/v1/nodes" [] Nothing => Json("Nodes"), Server(nodes::list);
    /// Creates a token.
    create_token: POST "/v1/tokens" [] Json("Rights") => Json("NewToken"), Server(admin::create_token);
    /// Lists the tokens, without their secrets.
    tokens: GET "/v1/tokens" [] Nothing => Json("Tokens"), Server(admin::tokens);
    /// Revokes a token.
    revoke_token: DELETE "/v1/tokens/{name}" [] Nothing => Json("Done"), Server(admin::revoke_token);
    /// Gives the Prometheus metrics that the token may see.
    metrics: GET "/metrics" [] Nothing => Other("application/openmetrics-text"), Server(admin::metrics);
    /// Gives this document.
    openapi: GET "/openapi.json" [] Nothing => Json("Document"), Public(openapi::document);
    /// Tells whether the server answers.
    health: GET "/healthz" [] Nothing => Json("Health"), Public(admin::health);
};

/// The path of a space's route for any space but the default.
pub(super) fn spaced(path: &str) -> String {
    path.replacen("/v1/", "/v1/spaces/{space}/", 1)
}

static ROUTER: LazyLock<matchit::Router<Vec<&Route>>> = LazyLock::new(|| {
    let mut by_path = std::collections::BTreeMap::<String, Vec<&Route>>::new();
    for route in ROUTES {
        by_path.entry(route.path.into()).or_default().push(route);
        if route.has_space() {
            by_path.entry(spaced(route.path)).or_default().push(route);
        }
    }
    let mut router = matchit::Router::new();
    for (path, routes) in by_path {
        router.insert(path, routes).expect("the routes do not overlap");
    }
    router
});

/// A request's route, with the parts of its path still percent-encoded.
pub(super) struct Found<'a> {
    pub route: &'static Route,
    pub space: Option<&'a str>,
    parts: [&'a str; 3],
}

impl<'a> Found<'a> {
    pub fn parts(&self) -> Result<Parts<'a>> {
        Ok([decode(self.parts[0])?, decode(self.parts[1])?, decode(self.parts[2])?])
    }
}

pub(super) fn find<'a>(method: &Method, path: &'a str) -> Result<Found<'a>> {
    let unknown = || ErrorCode::NotFound.error(format_args!("no route is `{}`: see /openapi.json", excerpt(path)));
    let matched = ROUTER.at(path).map_err(|_| unknown())?;
    let wanted = if method == Method::HEAD { &Method::GET } else { method };
    let Some(route) = matched.value.iter().find(|route| route.method == wanted) else {
        let allowed: Vec<_> = matched.value.iter().map(|route| route.method.as_str()).collect();
        return Err(invalid(format_args!("`{}` takes {}, not {method}", excerpt(path), allowed.join(" or "))));
    };
    let mut values = matched.params.iter().peekable();
    let space = values.next_if(|(name, _)| *name == "space").map(|(_, value)| value);
    Ok(Found { route, space, parts: std::array::from_fn(|_| values.next().map_or("", |(_, value)| value)) })
}
