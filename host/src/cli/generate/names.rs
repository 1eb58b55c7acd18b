//! From names in any script to identifiers that TypeScript and Python both accept.
//!
//! The operations `a-b`, `a_b`, `class` and `9lives` become `a_b_`, `a_b`, `class_` and `_9lives`: a name that is
//! already an identifier keeps its spelling, and the others gain underscores until they are free.

use std::collections::HashSet;
use unicode_normalization::UnicodeNormalization;

/// The identifiers that a language, or the code around them, has taken.
pub(super) struct Syntax {
    pub(super) classes: &'static [&'static str],
    pub(super) members: &'static [&'static str],
    pub(super) params: &'static [&'static str],
}

/// Identifiers that must differ from each other.
pub(super) struct Scope(HashSet<String>);

impl Scope {
    pub(super) fn new<'a>(reserved: impl Iterator<Item = &'a str>) -> Scope {
        Scope(reserved.flat_map(str::split_whitespace).map(str::to_owned).collect())
    }

    /// An identifier for each name.
    pub(super) fn declare<'a>(&mut self, names: impl Iterator<Item = &'a str>) -> Vec<String> {
        let claim = |name| {
            let wanted = identifier(name);
            let is_settled = wanted == name && self.0.insert(wanted.clone());
            (wanted, is_settled)
        };
        let claims: Vec<_> = names.map(claim).collect();
        claims.into_iter().map(|(wanted, is_settled)| if is_settled { wanted } else { self.free(wanted) }).collect()
    }

    fn free(&mut self, mut wanted: String) -> String {
        while !self.0.insert(wanted.clone()) {
            wanted.push('_');
        }
        wanted
    }
}

/// `bank-account` gives `BankAccount`.
pub(super) fn class(ty: &str, syntax: &Syntax) -> String {
    let capitalised = |word: &str| {
        let mut letters = word.chars();
        letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect::<String>()
    };
    let name = identifier(&ty.split(['-', '_', '.', '$']).map(capitalised).collect::<String>());
    // Python would hide a class whose name starts with an underscore.
    let name = name.strip_prefix('_').map_or(name.clone(), |rest| format!("Type{rest}"));
    Scope::new(syntax.classes.iter().copied()).free(name)
}

fn identifier(name: &str) -> String {
    let mut spelled = String::new();
    // Python reads identifiers in this normal form, so two names may be one to it.
    for c in name.nfkc() {
        match c {
            _ if is_portable(c) => spelled.push(c),
            _ if c.is_ascii() => spelled.push('_'),
            _ => spelled.push_str(&format!("u{:x}", c as u32)),
        }
    }
    // Within a class, Python renames what starts with two underscores.
    match spelled.trim_start_matches('_') {
        "" => "_x".into(),
        rest if rest == spelled && rest.starts_with(unicode_ident::is_xid_start) => spelled,
        rest => format!("_{rest}"),
    }
}

/// Whether compilers with older Unicode tables than ours also allow this in an identifier.
fn is_portable(c: char) -> bool {
    let is_allowed_lately = matches!(c, '\u{200c}' | '\u{200d}' | '\u{30fb}');
    unicode_ident::is_xid_continue(c) && !is_allowed_lately && !stringprep::tables::unassigned_code_point(c)
}
