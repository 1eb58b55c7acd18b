//! Who makes a request, and what they may do.

use crate::model::{ErrorCode, Result};
use commutant_analyzer::Mode;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Someone with limited rights in a space; see [`Space::with_caller`](crate::Space::with_caller).
///
/// Each call is checked when it is made, against the version of the type that will run, whether a client, another
/// object or a timer makes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Caller {
    /// What guests learn when they ask who called.
    pub name: String,
    /// Whether they may deploy and remove types, and read guests' logs.
    #[serde(default)]
    pub deploy: bool,
    /// They may do whatever one of these allows.
    #[serde(default)]
    pub scopes: Vec<Scope>,
    /// Whether it stands for a server's stored token, whose rights a timer must look up again.
    #[serde(skip)]
    pub(crate) revocable: bool,
}

/// A right to some objects. With neither `operations` nor `access` it allows everything on them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scope {
    /// The type's name. A `*` at the end matches any rest.
    #[serde(rename = "type")]
    pub ty: String,
    /// The object's id. A `*` at the end matches any rest.
    pub id: String,
    /// Only these operations may be called. Fields can then be read only as far as `access` says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operations: Option<Vec<String>>,
    /// Only operations whose static vectors fit inside this one may be called, and only fields that it can read may be
    /// read. The object's timers count as a field named `_timers`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access: Option<BTreeMap<String, Mode>>,
}

impl Default for Scope {
    /// Everything, on all objects.
    fn default() -> Scope {
        Scope { ty: "*".into(), id: "*".into(), operations: None, access: None }
    }
}

/// A `*` at the end of the pattern matches any rest.
pub(crate) fn matches(pattern: &str, text: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == text, |prefix| text.starts_with(prefix))
}

impl Scope {
    fn fits(&self, field: &str, mode: Mode) -> bool {
        self.access.as_ref().is_none_or(|access| access.get(field).is_some_and(|allowed| allowed.covers(mode)))
    }

    fn names(&self, op: &str) -> bool {
        self.operations.as_ref().is_none_or(|ops| ops.iter().any(|name| name == op))
    }

    fn reads(&self, field: &str) -> bool {
        (self.operations.is_none() || self.access.is_some()) && self.fits(field, Mode::Read)
    }
}

impl Caller {
    /// A caller who may do what the scopes allow, but not deploy.
    pub fn new(name: impl Into<String>, scopes: Vec<Scope>) -> Caller {
        Caller { name: name.into(), scopes, ..Caller::default() }
    }

    fn on<'a>(&'a self, ty: &'a str, id: &'a str) -> impl Iterator<Item = &'a Scope> {
        self.scopes.iter().filter(move |scope| matches(&scope.ty, ty) && matches(&scope.id, id))
    }

    fn require(&self, allowed: bool, deed: std::fmt::Arguments<'_>) -> Result<()> {
        if allowed { Ok(()) } else { Err(ErrorCode::Forbidden.error(format_args!("{} may not {deed}", self.name))) }
    }

    pub(crate) fn may_see_type(&self, ty: &str) -> bool {
        self.deploy || self.scopes.iter().any(|scope| matches(&scope.ty, ty))
    }

    pub(crate) fn may_see(&self, ty: &str, id: &str) -> bool {
        self.on(ty, id).next().is_some()
    }

    pub(crate) fn may_read(&self, ty: &str, id: &str, field: &str) -> bool {
        self.on(ty, id).any(|scope| scope.reads(field))
    }

    /// Whether they may read this field of any object of the type.
    pub(crate) fn may_read_some(&self, ty: &str, field: &str) -> bool {
        self.scopes.iter().any(|scope| matches(&scope.ty, ty) && scope.reads(field))
    }

    /// Whether they may read this field of every object of the type.
    pub(crate) fn may_read_all(&self, ty: &str, field: &str) -> bool {
        self.scopes.iter().any(|scope| matches(&scope.ty, ty) && scope.id == "*" && scope.reads(field))
    }

    pub(crate) fn check_deploy(&self, deed: &str) -> Result<()> {
        self.require(self.deploy, format_args!("{deed}"))
    }

    pub(crate) fn check_type(&self, ty: &str) -> Result<()> {
        self.require(self.may_see_type(ty), format_args!("use type {ty:.140}"))
    }

    pub(crate) fn check_object(&self, ty: &str, id: &str) -> Result<()> {
        self.require(self.may_see(ty, id), format_args!("use {ty:.140} {id:?}"))
    }

    pub(crate) fn check_read(&self, ty: &str, id: &str, field: &str) -> Result<()> {
        self.require(self.may_read(ty, id, field), format_args!("read field {field:.140} of {ty} {id:?}"))
    }

    pub(crate) fn check_call<'a>(
        &self,
        ty: &str,
        id: &str,
        op: &str,
        access: impl Iterator<Item = (&'a str, Mode)> + Clone,
    ) -> Result<()> {
        let named = || self.on(ty, id).filter(|scope| scope.names(op));
        let excess = |scope: &Scope| {
            scope.access.as_ref().and_then(|_| access.clone().find(|&(field, mode)| !scope.fits(field, mode)))
        };
        if named().any(|scope| excess(scope).is_none()) {
            return Ok(());
        }
        let why = named()
            .find_map(excess)
            .map_or_else(String::new, |(field, mode)| format!(": it needs {mode} on field {field}"));
        self.require(false, format_args!("call {op} on {ty} {id:?}{why}"))
    }

    /// One scope must allow both the running call and its use of timers.
    pub(crate) fn check_timers<'a>(
        &self,
        ty: &str,
        id: &str,
        op: &str,
        access: impl Iterator<Item = (&'a str, Mode)> + Clone,
    ) -> Result<()> {
        let needs = || access.clone().chain([("_timers", Mode::Write)]);
        let allowed =
            self.on(ty, id).any(|scope| scope.names(op) && needs().all(|(field, mode)| scope.fits(field, mode)));
        self.require(allowed, format_args!("set or cancel timers of {ty} {id:?}"))
    }

    /// For a call that used timers in the past.
    pub(crate) fn check_any_timers(&self, ty: &str, id: &str) -> Result<()> {
        let allowed = self.on(ty, id).any(|scope| scope.fits("_timers", Mode::Write));
        self.require(allowed, format_args!("set or cancel timers of {ty} {id:?}"))
    }

    /// For cancelling or retrying a timer from outside its object. That passes by the type's operations, so whoever may
    /// only call those must not gain it.
    pub(crate) fn check_manage_timers(&self, ty: &str, id: &str) -> Result<()> {
        self.check_deploy("cancel or retry timers, which takes the right to deploy")?;
        let allowed = self.on(ty, id).any(|scope| scope.operations.is_none() && scope.fits("_timers", Mode::Write));
        self.require(allowed, format_args!("cancel or retry timers of {ty:.140} {id:?}"))
    }

    /// For a call whose operation no longer exists, so that nobody knows which fields it used.
    pub(crate) fn check_unknown_call(&self, ty: &str, id: &str, op: &str) -> Result<()> {
        let allowed = self.on(ty, id).any(|scope| scope.names(op) && scope.access.is_none());
        self.require(allowed, format_args!("call {op:.140} on {ty:.140} {id:?}"))
    }

    pub(crate) fn check_delete<'a>(
        &self,
        ty: &str,
        id: &str,
        fields: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<()> {
        let writes_all = |scope: &Scope| fields.clone().chain(["_timers"]).all(|field| scope.fits(field, Mode::Write));
        let allowed = self.on(ty, id).any(|scope| scope.operations.is_none() && writes_all(scope));
        self.require(allowed, format_args!("delete {ty} {id:?}"))
    }
}
