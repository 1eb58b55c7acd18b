//! The rules about who may import whom, checked on the source.

use std::path::{Path, PathBuf};

/// From the bottom. A folder may import only from the rows before its own.
const LAYERS: [&[&str]; 12] = [
    &["model"],
    &["system"],
    &["monitor", "sandbox", "storage"],
    &["objects"],
    &["catalog"],
    &["txn"],
    &["due", "images"],
    &["services"],
    &["api"],
    &["server"],
    &["cli"],
    &["bin", "tests"],
];

/// A source file, less its comments and tests.
struct Source {
    /// Below `src`, such as `txn/commit.rs`.
    path: String,
    code: String,
}

impl Source {
    fn folder(&self) -> &str {
        self.path.split('/').next().unwrap()
    }

    /// The first name of each path that follows `prefix`, such as `model` and `txn` for `crate::{model::Key, txn}`.
    fn names_after(&self, prefix: &str) -> Vec<&str> {
        let mut names = Vec::new();
        for rest in self.code.split(prefix).skip(1) {
            if !rest.starts_with('{') {
                names.push(first_word(rest));
                continue;
            }
            let mut depth = 0;
            for (at, character) in rest.char_indices() {
                depth += i32::from(character == '{') - i32::from(character == '}');
                match (character, depth) {
                    ('{' | ',', 1) => names.push(first_word(&rest[at + 1..])),
                    (_, 0) => break,
                    _ => {}
                }
            }
        }
        names.retain(|name| !name.is_empty());
        names
    }
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|character: char| !character.is_alphanumeric() && character != '_').next().unwrap()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

fn sources() -> Vec<Source> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let read = |file: PathBuf| {
        let path = file.strip_prefix(&root).unwrap().to_str().unwrap().replace('\\', "/");
        let is_code = path.ends_with(".rs") && !path.contains("tests") && !path.contains("templates");
        let text = is_code.then(|| std::fs::read_to_string(&file).unwrap())?;
        let lines = text.split("\nmod tests {").next().unwrap().lines();
        Some(Source { path, code: lines.filter(|line| !line.trim_start().starts_with("//")).collect() })
    };
    let sources: Vec<Source> = files(&root).into_iter().filter_map(read).collect();
    assert!(sources.len() > 100, "the source was not found");
    sources
}

fn layer(folder: &str) -> Option<usize> {
    LAYERS.iter().position(|folders| folders.contains(&folder))
}

#[test]
fn each_layer_imports_only_from_those_below_it() {
    let api = layer("api").unwrap();
    for source in sources().iter().filter(|source| source.path != "lib.rs") {
        let own = layer(source.folder()).unwrap_or_else(|| panic!("{} is in no layer", source.path));
        for name in source.names_after("crate::").into_iter().filter(|&name| name != source.folder()) {
            // What the root re-exports is the public API.
            let used = layer(name).unwrap_or(api);
            assert!(used < own, "{} imports `{name}`, which is not below it", source.path);
            assert!(own <= api || used >= api, "{} reaches past the API to `{name}`", source.path);
        }
        let way_out = "super::".repeat(source.path.split('/').count() - usize::from(source.path.ends_with("mod.rs")));
        assert!(!source.code.contains(&way_out), "{} leaves its folder through `super`", source.path);
    }
}

#[test]
fn no_service_imports_another() {
    for source in sources().iter().filter(|source| source.folder() == "services") {
        let own = source.path.split('/').nth(1).unwrap();
        assert!(source.names_after("services::").iter().all(|&name| name == own), "{}", source.path);
        let way_out = if source.path.ends_with("mod.rs") { "super::" } else { "super::super::" };
        assert!(!source.code.contains(way_out), "{}", source.path);
    }
}

#[test]
fn one_place_appends_to_the_log_and_one_runs_guests() {
    let sources = sources();
    let users = |text: &str| -> Vec<&str> {
        let above = sources.iter().filter(|source| !["storage", "sandbox"].contains(&source.folder()));
        above.filter(|source| source.code.contains(text)).map(|source| &*source.path).collect()
    };
    assert_eq!(users("storage.append("), ["txn/commit.rs"]);
    assert_eq!(users("program.run_"), ["txn/call.rs"]);
    assert_eq!(users("World for"), ["txn/frame.rs"]);
}
