//! `commutant generate`: typed bindings for the clients.
//!
//! Bindings only add names and static types; the clients convert the values. The only text of a module that reaches
//! them is its names, as identifiers and as string literals.

mod names;
mod python;
mod typescript;

use super::client::{Remote, Reply};
use super::description::{self, Description};
use super::input;
use crate::ValueType;
use anyhow::{Context, Result, ensure};
use commutant_analyzer::is_name;
use names::{Scope, Syntax};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(mut_arg("json", |flag| flag.hide(true)))]
pub(super) struct Args {
    /// The type's name
    #[arg(value_name = "TYPE")]
    ty: String,
    /// Its module, or a project's folder. Without it, the server is asked for the deployed type
    file: Option<PathBuf>,
    /// The client's language
    #[arg(long)]
    lang: Language,
    /// Write to this file in place of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    Typescript,
    Python,
}

pub(super) fn run(args: Args) -> Result<()> {
    let ty = &args.ty;
    ensure!(!Path::new(ty).is_file(), "the type's name comes first: commutant generate --lang LANG TYPE {ty}");
    crate::api::check_name("type", ty)?;
    let description: Description = match &args.file {
        Some(file) => Reply::of(&crate::analyze(&input::read_module(file)?)?.description)?.parse()?,
        None => Description::fetch(&args.remote.connect()?, ty)?,
    };
    let code = match args.lang {
        Language::Typescript => typescript::write(&Binding::new(ty, &description, &typescript::SYNTAX)?),
        Language::Python => python::write(&Binding::new(ty, &description, &python::SYNTAX)?),
    };
    match &args.output {
        Some(out) => std::fs::write(out, code).with_context(|| format!("cannot write {}", out.display())),
        None => say!("{}", code.trim_end()),
    }
}

/// A type, with its names spelled for one language. A `literal` is the real name, in quotes.
struct Binding {
    literal: String,
    class: String,
    fields: Vec<Field>,
    methods: Vec<Method>,
}

struct Field {
    literal: String,
    key: Option<ValueType>,
    value: ValueType,
}

struct Method {
    literal: String,
    name: String,
    params: Vec<(String, ValueType)>,
    /// The parameters' real names.
    keys: Vec<String>,
    results: Vec<ValueType>,
    /// The static vector, in words.
    vector: String,
}

impl Binding {
    fn new(ty: &str, description: &Description, syntax: &Syntax) -> Result<Binding> {
        let class = names::class(ty, syntax);
        let field = |(name, field): (&str, &description::Field)| {
            Ok(Field { literal: literal(name)?, key: field.key, value: field.value_type()? })
        };
        let own = ["Fields", "State", "Calls"].map(|suffix| format!("{class}{suffix}"));
        let mut members = Scope::new(syntax.members.iter().copied().chain(own.iter().map(String::as_str)));
        let method_names = members.declare(description.operations.iter().map(|(name, _)| name));
        let method = |((real, operation), name): ((&str, &description::Operation), String)| {
            operation.access.iter().try_for_each(|(field, _)| literal(field).map(drop))?;
            let mut scope = Scope::new(syntax.params.iter().copied());
            let names = scope.declare(operation.params.iter().map(|param| param.name.as_str()));
            let params = names.into_iter().zip(operation.params.iter().map(|param| param.ty)).collect();
            let (results, vector) = (operation.results().to_vec(), description::vector(&operation.access));
            let keys = operation.params.iter().map(|param| param.name.clone()).collect();
            Ok(Method { literal: literal(real)?, name, params, keys, results, vector })
        };
        Ok(Binding {
            literal: literal(ty)?,
            class,
            fields: description.fields.iter().map(field).collect::<Result<_>>()?,
            methods: description.operations.iter().zip(method_names).map(method).collect::<Result<_>>()?,
        })
    }
}

impl Method {
    /// The parameters, each as `name: type`.
    fn declarations(&self, spell: fn(ValueType) -> &'static str) -> Vec<String> {
        self.params.iter().map(|(name, ty)| format!("{name}: {}", spell(*ty))).collect()
    }

    fn arguments(&self) -> String {
        self.params.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ")
    }

    /// The arguments by name, so that a deploy which reorders parameters cannot swap them. `key` spells a quoted name.
    fn named_arguments(&self, key: fn(String) -> String) -> String {
        let quoted = self.keys.iter().map(|real| key(serde_json::Value::from(real.as_str()).to_string()));
        quoted.zip(&self.params).map(|(key, (name, _))| format!("{key}: {name}")).collect::<Vec<_>>().join(", ")
    }
}

/// A name needs no escapes in a string or a comment. It is checked here, since a server could send anything.
fn literal(name: &str) -> Result<String> {
    ensure!(is_name(name), "the type description holds {name:?}, which is not a name");
    Ok(format!("\"{name}\""))
}
