//! Query parameters. A route names those that it takes, and a misspelt one is refused rather than ignored: without its
//! `txn`, a call would commit by itself.

use super::input::decode;
use crate::server::wire::{excerpt, invalid};
use crate::{Error, Page, Result};
use std::borrow::Cow;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Param {
    Txn,
    ReadOnly,
    Explain,
    Fields,
    After,
    AfterNumber,
    Limit,
    Reverse,
    Force,
    DryRun,
    Types,
    TimerName,
    AccessToken,
    /// A header, listed with the others for the OpenAPI document.
    IdempotencyKey,
    /// Likewise.
    LastEventId,
}

pub(super) enum Kind {
    Text,
    Number,
    Flag,
    Header,
}

impl Param {
    /// Its name, kind and meaning.
    pub fn describe(self) -> (&'static str, Kind, &'static str) {
        match self {
            Param::Txn => ("txn", Kind::Text, "The open transaction to run in."),
            Param::ReadOnly => ("read_only", Kind::Flag, "Reads one snapshot, takes no locks, and cannot write."),
            Param::Explain => ("explain", Kind::Flag, "Adds the dynamic vector to the reply."),
            Param::Fields => ("fields", Kind::Text, "The only fields to read, separated by commas."),
            Param::After => ("after", Kind::Text, "The `next` of the page before."),
            Param::AfterNumber => ("after", Kind::Number, "The number of the last item already read."),
            Param::Limit => ("limit", Kind::Number, "The most items to give."),
            Param::Reverse => ("reverse", Kind::Flag, "Walks downwards."),
            Param::Force => ("force", Kind::Flag, "Allows changes to what stored objects show."),
            Param::DryRun => ("dry_run", Kind::Flag, "Only reports the changes."),
            Param::Types => ("types", Kind::Text, "The only types to export, separated by commas."),
            Param::TimerName => ("name", Kind::Text, "The timer's name."),
            Param::LastEventId => ("Last-Event-ID", Kind::Header, "Resumes after this event, whatever `after` says."),
            Param::AccessToken => ("access_token", Kind::Text, "The token, where a browser cannot send a header."),
            Param::IdempotencyKey => ("Idempotency-Key", Kind::Header, "Makes repeats take effect once."),
        }
    }

    pub fn is_required(self) -> bool {
        self == Param::TimerName
    }

    fn name(self) -> &'static str {
        self.describe().0
    }
}

#[derive(Default)]
pub(super) struct Query<'a>(Vec<(Param, Cow<'a, str>)>);

impl<'a> Query<'a> {
    /// Reads what it can, and gives the first fault beside it.
    pub fn parse(text: &'a str, allowed: &[Param]) -> (Query<'a>, Option<Error>) {
        let (mut query, mut fault) = (Query::default(), None);
        for pair in text.split('&').filter(|pair| !pair.is_empty()) {
            if let Err(error) = query.add(pair, allowed) {
                fault.get_or_insert(error);
            }
        }
        (query, fault)
    }

    fn add(&mut self, pair: &'a str, allowed: &[Param]) -> Result<()> {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decode(name)?;
        let mut allowed = allowed.iter().filter(|param| !matches!(param.describe().1, Kind::Header));
        let known = allowed.clone();
        let Some(&param) = allowed.find(|param| param.name() == name) else {
            let known: Vec<_> = known.map(|param| param.name()).collect();
            let known = if known.is_empty() { "none".into() } else { known.join(", ") };
            return Err(invalid(format_args!(
                "unknown query parameter `{}`: this route takes {known}",
                excerpt(&name)
            )));
        };
        if self.text(param).is_some() {
            return Err(invalid(format_args!("the query gives `{name}` twice")));
        }
        let value =
            if value.contains('+') { decode(&value.replace('+', " "))?.into_owned().into() } else { decode(value)? };
        self.0.push((param, value));
        Ok(())
    }

    pub fn text(&self, param: Param) -> Option<&str> {
        self.0.iter().find(|(given, _)| *given == param).map(|(_, value)| &**value)
    }

    pub fn required(&self, param: Param) -> Result<&str> {
        self.text(param).ok_or_else(|| invalid(format_args!("this route needs the query parameter `{}`", param.name())))
    }

    /// A list that is separated by commas.
    pub fn names(&self, param: Param) -> Option<Vec<&str>> {
        self.text(param).map(|names| names.split_terminator(',').map(str::trim).collect())
    }

    pub fn flag(&self, param: Param) -> Result<bool> {
        match self.text(param) {
            None | Some("false" | "False" | "0") => Ok(false),
            Some("true" | "True" | "1" | "") => Ok(true),
            Some(other) => Err(invalid(format_args!("`{}` is true or false, not `{}`", param.name(), excerpt(other)))),
        }
    }

    pub fn number<T: std::str::FromStr>(&self, param: Param) -> Result<Option<T>> {
        let bad = |text| invalid(format_args!("`{}` is a whole number from 0, not `{}`", param.name(), excerpt(text)));
        self.text(param).map(|text| text.parse().map_err(|_| bad(text))).transpose()
    }

    pub fn page(&self) -> Result<Page> {
        Ok(crate::server::wire::page(self.text(Param::After), self.number(Param::Limit)?, self.flag(Param::Reverse)?))
    }
}
