//! From names to a version and an operation, and whether the caller may use them. Every call comes through here,
//! whether a client, a guest or a timer makes it.

use super::{Admission, SpaceState, Txn};
use crate::catalog::{Pins, Plan, Purpose, Version};
use crate::model::{Attempt, Caller, Halt, Result, check_id};
use commutant_analyzer::Function;

/// What a transaction works with but does not own.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub space: &'a SpaceState,
    pub pins: &'a Pins,
    /// `None` has every right.
    pub caller: Option<&'a Caller>,
}

/// An operation that the caller may call on some object.
#[derive(Clone, Copy)]
pub(crate) struct Resolved<'a> {
    pub(super) pin: usize,
    pub(super) version: &'a Version,
    pub(super) operation: usize,
}

impl<'a> Resolved<'a> {
    #[inline]
    pub(super) fn function(&self) -> &'a Function {
        &self.version.schema().operations[self.operation]
    }

    #[inline]
    pub(super) fn plan(&self) -> &'a Plan {
        &self.version.operations[self.operation]
    }
}

impl<'a> Context<'a> {
    /// Checks a right, if the caller is one whose rights are limited.
    #[inline]
    pub fn check(self, right: impl FnOnce(&Caller) -> Result<()>) -> Result<()> {
        self.caller.map_or(Ok(()), right)
    }

    /// The version of an object's type, and its index among the pins. `None` if that takes a wait, or fails.
    #[inline]
    fn find_now(self, ty: &str, id: &str, purpose: Purpose) -> Result<Option<(usize, &'a Version)>> {
        check_id(id)?;
        self.check(|caller| caller.check_object(ty, id))?;
        Ok(self.pins.pin(&self.space.catalog, ty, purpose))
    }

    /// The version of an object's type, and its index among the pins.
    pub async fn find(self, ty: &str, id: &str, purpose: Purpose) -> Result<(usize, &'a Version)> {
        match self.find_now(ty, id, purpose)? {
            Some(found) => Ok(found),
            None => Box::pin(self.wait_for_type(ty, purpose)).await,
        }
    }

    pub async fn wait_for_type(self, ty: &str, purpose: Purpose) -> Result<(usize, &'a Version)> {
        self.pins.wait(&self.space.catalog, ty, purpose, self.space.runtime.lock_timeout).await
    }

    /// Finds an operation, and checks that the caller may call it. `None` if the type cannot be had without a wait.
    #[inline]
    pub fn resolve(self, ty: &str, id: &str, op: &str, purpose: Purpose) -> Result<Option<Resolved<'a>>> {
        let Some((pin, version)) = self.find_now(ty, id, purpose)? else { return Ok(None) };
        let resolved = Resolved { pin, version, operation: version.operation(op)? };
        self.check(|caller| caller.check_call(ty, id, op, version.named(&resolved.function().access)))?;
        Ok(Some(resolved))
    }

    /// As [`Context::resolve`], for one who will only read. It waits for the type if need be.
    pub async fn resolve_for_reading(self, ty: &str, id: &str, op: &str) -> Result<Resolved<'a>> {
        loop {
            match self.resolve(ty, id, op, Purpose::Reading)? {
                Some(resolved) => return Ok(resolved),
                None => _ = self.wait_for_type(ty, Purpose::Reading).await?,
            }
        }
    }
}

impl Txn {
    #[inline]
    pub(super) fn purpose(&self) -> Purpose {
        if matches!(self.admission, Admission::Snapshot(_)) { Purpose::Reading } else { Purpose::Writing }
    }

    #[inline]
    pub(super) fn resolve<'a>(&mut self, cx: Context<'a>, ty: &str, id: &str, op: &str) -> Result<Resolved<'a>, Halt> {
        cx.resolve(ty, id, op, self.purpose())?.ok_or_else(|| self.needs_type(ty))
    }

    /// Joins an object for the host's own use.
    pub async fn find<'a>(&mut self, cx: Context<'a>, ty: &str, id: &str) -> Attempt<(&'a Version, usize)> {
        let purpose = self.purpose();
        let found = self.until(cx, |txn| cx.find_now(ty, id, purpose)?.ok_or_else(|| txn.needs_type(ty)));
        let (pin, version) = found.await?;
        Ok((version, self.join(cx.space, &version.ty, Some(pin), id)))
    }
}
