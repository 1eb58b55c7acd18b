//! Why a module or a text file is refused.

/// A refusal. Its message names the cause and, where there is one, the place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}{place}")]
pub struct Error {
    message: String,
    place: Place,
    too_large: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Unknown,
    Offset(usize),
    Line(usize),
    ManifestLine(usize),
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Place::Unknown => Ok(()),
            Place::Offset(offset) => write!(f, " (at byte {offset:#x})"),
            Place::Line(line) => write!(f, " (at line {line})"),
            Place::ManifestLine(line) => write!(f, " (at line {line} of the manifest)"),
        }
    }
}

impl Error {
    /// Whether the input passed one of the [`Bounds`](crate::Bounds), or one of the validator's own.
    pub fn is_too_large(&self) -> bool {
        self.too_large
    }

    /// The offset of the fault in the binary module.
    pub fn offset(&self) -> Option<usize> {
        match self.place {
            Place::Offset(offset) => Some(offset),
            _ => None,
        }
    }

    /// The line of the fault in the text or in the manifest, from 1.
    pub fn line(&self) -> Option<usize> {
        match self.place {
            Place::Line(line) | Place::ManifestLine(line) => Some(line),
            _ => None,
        }
    }

    /// Messages quote the input, so they are cut to a length and hold no control characters.
    pub(crate) fn new(message: impl AsRef<str>) -> Error {
        Error { message: printable(message.as_ref(), 1000), place: Place::Unknown, too_large: false }
    }

    /// Refuses `found` of `what` if that is more than `limit`.
    pub(crate) fn check_bound(what: &str, found: usize, limit: usize) -> Result<(), Error> {
        if found <= limit {
            return Ok(());
        }
        Err(Error { too_large: true, ..Error::new(format!("too many {what}: {found}, and the limit is {limit}")) })
    }

    pub(crate) fn at_offset(self, offset: usize) -> Error {
        self.at(Place::Offset(offset))
    }

    pub(crate) fn at_line(self, line: usize) -> Error {
        self.at(Place::Line(line))
    }

    pub(crate) fn at_manifest_line(self, line: usize) -> Error {
        self.at(Place::ManifestLine(line))
    }

    /// Says what the fault is part of.
    pub(crate) fn within(self, context: &str) -> Error {
        Error { message: format!("{}: {}", printable(context, 400), self.message), ..self }
    }

    /// Keeps a place that is already known, which is the more exact one.
    fn at(self, place: Place) -> Error {
        if self.place == Place::Unknown { Error { place, ..self } } else { self }
    }
}

impl From<wasmparser::BinaryReaderError> for Error {
    fn from(error: wasmparser::BinaryReaderError) -> Error {
        if is_about_size(error.message()) {
            let message = format!("the module is too large: {}", error.message());
            return Error { too_large: true, ..Error::new(message) }.at_offset(error.offset());
        }
        let message = match crate::features::refused_proposal(error.message()) {
            Some(proposal) => format!("the module uses the {proposal} proposal, which is not allowed"),
            None => format!("invalid module: {}", error.message()),
        };
        Error::new(message).at_offset(error.offset())
    }
}

/// Whether a message of the Wasm validator is about one of its own limits, and not about a fault in the module.
pub fn is_about_size(message: &str) -> bool {
    const PHRASES: [&str; 4] =
        ["count exceeds limit of", "size exceeds the limit of", "size is out of bounds", "too many locals"];
    // What stands in backquotes is the module's own text.
    let words = message.split('`').next().unwrap_or_default();
    PHRASES.iter().any(|phrase| words.contains(phrase))
}

/// The first `limit` characters of `text`, with control characters escaped.
pub(crate) fn printable(text: &str, limit: usize) -> String {
    let mut shown = String::new();
    for (count, c) in text.chars().enumerate() {
        match c {
            _ if count == limit => return shown + "…",
            _ if c.is_control() => shown.extend(c.escape_debug()),
            _ => shown.push(c),
        }
    }
    shown
}

/// Returns an [`Error`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => { return Err($crate::Error::new(format!($($message)*))) };
}

pub(crate) use refuse;

/// Refuses a `name` that may not name a `what`.
pub(crate) fn check_name(what: &str, name: &str) -> Result<(), Error> {
    if !crate::is_name(name) {
        let name = printable(name, 160);
        refuse!(
            "`{name}` cannot name {what}: a name has up to 128 bytes of letters, digits and `_ - . $`, and starts with \
             a letter or digit"
        );
    }
    Ok(())
}
