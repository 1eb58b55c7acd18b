//! Two things that people type and clap alone would refuse.
//!
//! | typed | parsed as |
//! |---|---|
//! | `commutant --url U get account a` | `commutant get --url U account a` |
//! | `commutant call gauge g set -Infinity --json` | a value, then a flag |

use std::ffi::OsString;

/// Put before a value that clap would take for a flag. No real argument can hold it.
const SHIELD: &str = "\0";

pub(super) fn prepare(mut words: Vec<OsString>) -> Vec<OsString> {
    let command = command_position(&words);
    if let Some(leading) = words.get_mut(1..=command) {
        leading.rotate_right(1);
    }
    if words.get(1).is_some_and(|command| command == "call") {
        for word in &mut words {
            if let Some(number) = word.to_str().filter(|text| is_unusual_negative(text)) {
                *word = format!("{SHIELD}{number}").into();
            }
        }
    }
    words
}

/// The value parser for the words of `call`.
pub(super) fn unshield(word: &str) -> Result<String, std::convert::Infallible> {
    Ok(word.trim_start_matches(SHIELD).to_owned())
}

/// The index of the first word that is not one of the options that all clients share.
fn command_position(words: &[OsString]) -> usize {
    let takes_value = |option: &str| matches!(option, "--url" | "--space" | "--token" | "--ca-file");
    let mut position = 1;
    while let Some(word) = words.get(position).and_then(|word| word.to_str()) {
        position += match word.split_once('=') {
            Some((option, _)) if takes_value(option) => 1,
            None if takes_value(word) => 2,
            None if word == "--json" => 1,
            _ => break,
        };
    }
    position
}

/// Such as `-Infinity`, `-.5` and `-1e-9`. Clap knows plain negative integers.
fn is_unusual_negative(word: &str) -> bool {
    word.starts_with('-') && word.parse::<f64>().is_ok() && word.parse::<i128>().is_err()
}
