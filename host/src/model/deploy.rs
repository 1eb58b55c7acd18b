//! The options and the outcome of a deploy.

use super::TypeDescription;
use crate::model::Limits;
use serde::{Deserialize, Serialize};

/// How to deploy a type. Limits and grants are stored with it, and each deploy replaces them.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DeployOptions {
    pub(crate) force: bool,
    pub(crate) dry_run: bool,
    pub(crate) limits: Option<Limits>,
    pub(crate) grants: Vec<String>,
}

impl DeployOptions {
    /// Allows changes that are [destructive](Change::destructive).
    pub fn force(self, force: bool) -> Self {
        DeployOptions { force, ..self }
    }

    /// Only reports what would change.
    pub fn dry_run(self, dry_run: bool) -> Self {
        DeployOptions { dry_run, ..self }
    }

    /// Gives the type its own limits in place of the runtime's.
    pub fn limits(self, limits: Limits) -> Self {
        DeployOptions { limits: Some(limits), ..self }
    }

    /// Lets the module import a function that was given to [`Builder::host_function`](crate::Builder::host_function).
    pub fn grant(mut self, host_function: impl Into<String>) -> Self {
        self.grants.push(host_function.into());
        self
    }
}

/// A type as it was deployed, or would be.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Deployed {
    /// The new version.
    #[serde(flatten)]
    pub description: TypeDescription,
    /// What that means for stored objects. Empty for a new type.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<Change>,
}

/// One difference between two versions of a type.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Change {
    /// The field, unless it is about the whole type.
    pub field: Option<String>,
    /// What happens.
    pub kind: ChangeKind,
    /// The same, in words.
    pub message: String,
    /// Whether it could change what a stored object shows, so that the deploy must be forced.
    pub destructive: bool,
}

/// The kind of a [`Change`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChangeKind {
    /// A field is new.
    Added,
    /// A field goes, with its values.
    Dropped,
    /// A field takes over another's values.
    Renamed,
    /// A field gets another type.
    Retyped,
    /// A field gets another default.
    DefaultChanged,
    /// A migration runs.
    Migrated,
}
