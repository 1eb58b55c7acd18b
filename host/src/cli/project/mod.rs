//! Projects: folders of source code in a guest language, which `new` writes, `build` compiles and `dev` watches.
//!
//! `templates/LANGUAGE` is embedded in the binary, and is the tree that `new` writes. Its `commutant` folder links to
//! that language's SDK, so each project has a copy of its own and needs no published package. A final `.in` is dropped
//! from names: `cargo package` leaves out any folder that holds a `Cargo.toml`.

mod assemblyscript;
mod c;
pub(super) mod dev;
mod go;
mod javascript;
mod rust;
mod strip;
mod tool;
mod zig;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use include_dir::{Dir, DirEntry};
use std::fs;
use std::path::{Path, PathBuf};

/// In the order of detection. C is last, since projects in other languages can hold C files.
static LANGUAGES: &[&Language] =
    &[&rust::LANGUAGE, &assemblyscript::LANGUAGE, &go::LANGUAGE, &zig::LANGUAGE, &javascript::LANGUAGE, &c::LANGUAGE];

/// The folder, within a project, of what `build` makes.
const BUILD_FOLDER: &str = "build";

/// A guest language.
pub(crate) struct Language {
    name: &'static str,
    /// The starter project, with the SDK.
    files: Dir<'static>,
    /// Whether a folder is a project in this language.
    detect: fn(&Path) -> bool,
    /// Builds the project in the first path into the module at the second. Both are absolute.
    build: fn(&Path, &Path) -> Result<()>,
}

#[derive(clap::Args)]
pub(super) struct NewArgs {
    /// The language
    #[arg(long, value_parser = PossibleValuesParser::new(LANGUAGES.iter().map(|language| language.name)).try_map(named))]
    lang: &'static Language,
    /// The project's folder, which must be new or empty
    dir: PathBuf,
}

fn named(name: String) -> Result<&'static Language, &'static str> {
    LANGUAGES.iter().copied().find(|language| language.name == name).ok_or("no such language")
}

pub(super) fn run_new(NewArgs { lang, dir }: NewArgs) -> Result<()> {
    new(lang, &dir)?;
    say!("wrote a type in {} to {}", lang.name, dir.display())?;
    say!("In that folder, `commutant dev` serves it and redeploys it on each save.")
}

#[derive(clap::Args)]
pub(super) struct BuildArgs {
    /// The project's folder
    #[arg(default_value = ".")]
    dir: PathBuf,
}

pub(super) fn run_build(BuildArgs { dir }: BuildArgs) -> Result<()> {
    let module = build(&dir)?;
    // What a deploy would refuse is better found here.
    crate::analyze(&super::input::read(&module)?).with_context(|| module.display().to_string())?;
    say!("{}", module.display())
}

/// Writes a starter project into `dir`. It never replaces a file.
pub(crate) fn new(language: &Language, dir: &Path) -> Result<()> {
    fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
    // A fresh repository counts as empty.
    let is_empty = file_names(dir)?.iter().all(|name| name == Path::new(".git"));
    ensure!(is_empty, "{} is not empty: name a new folder", dir.display());
    write_tree(&language.files, dir)
}

fn write_tree(tree: &Dir, root: &Path) -> Result<()> {
    for entry in tree.entries() {
        let mut path = root.join(entry.path());
        if path.extension().is_some_and(|ending| ending == "in") {
            path.set_extension("");
        }
        let failure = || format!("cannot write {}", path.display());
        match entry {
            DirEntry::File(file) => fs::write(&path, file.contents()).with_context(failure)?,
            DirEntry::Dir(folder) => {
                fs::create_dir(&path).with_context(failure)?;
                write_tree(folder, root)?;
            }
        }
    }
    Ok(())
}

/// Builds the project in `dir`, and returns the path of its module. The compiler's output goes to standard error.
pub(crate) fn build(dir: &Path) -> Result<PathBuf> {
    let (root, language) = open(dir)?;
    let module = Path::new(BUILD_FOLDER).join("type.wasm");
    fs::create_dir_all(root.join(BUILD_FOLDER)).with_context(|| format!("cannot write in {}", dir.display()))?;
    (language.build)(&root, &root.join(&module)).with_context(|| format!("cannot build {}", root.display()))?;
    strip::debug_information(&root.join(&module))?;
    Ok(if dir == Path::new(".") { module } else { dir.join(module) })
}

/// The absolute path and the language of the project in `dir`.
fn open(dir: &Path) -> Result<(PathBuf, &'static Language)> {
    let root = dir.canonicalize().ok().filter(|root| root.is_dir());
    let root = root.with_context(|| format!("there is no folder {}", dir.display()))?;
    let language = LANGUAGES.iter().find(|language| (language.detect)(&root)).with_context(|| {
        format!("{} is not a project: start one with `commutant new --lang LANG DIR`", root.display())
    })?;
    Ok((root, language))
}

/// The names in a folder, sorted so that a build does not depend on the file system's order.
fn file_names(dir: &Path) -> Result<Vec<PathBuf>> {
    let names = fs::read_dir(dir).and_then(|entries| entries.map(|entry| Ok(entry?.file_name().into())).collect());
    let mut names: Vec<PathBuf> = names.with_context(|| format!("cannot read {}", dir.display()))?;
    names.sort();
    Ok(names)
}
