//! What a subscription asks for.

/// What to [watch](crate::Space::watch).
#[derive(Clone, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
#[must_use]
pub struct Watch {
    #[serde(rename = "type")]
    pub(crate) ty: String,
    pub(crate) id: Option<String>,
    pub(crate) fields: Option<Vec<String>>,
    pub(crate) after: Option<u64>,
}

impl Watch {
    /// All objects of a type.
    pub fn all(ty: impl Into<String>) -> Watch {
        Watch { ty: ty.into(), id: None, fields: None, after: None }
    }

    /// One object.
    pub fn object(ty: impl Into<String>, id: impl Into<String>) -> Watch {
        Watch { id: Some(id.into()), ..Watch::all(ty) }
    }

    /// Only these fields.
    pub fn fields(self, fields: impl IntoIterator<Item = impl Into<String>>) -> Watch {
        Watch { fields: Some(fields.into_iter().map(Into::into).collect()), ..self }
    }

    /// Resumes after an earlier event's [position](crate::Event::position), with no snapshot if the log reaches back that far.
    pub fn after(self, seq: u64) -> Watch {
        Watch { after: Some(seq), ..self }
    }
}
