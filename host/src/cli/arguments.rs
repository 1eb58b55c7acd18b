//! Turns the words after an operation into its arguments, by the types of its parameters.
//!
//! For `pay(to: string, amount: i64)`, the words `007 -5` and the words `amount=-5 007` both give `["007",-5]`. A word
//! is named only if a parameter has that name. The other words fill the remaining parameters in order.

use super::description::{Operation, Param};
use crate::{Value, ValueType};
use anyhow::{Result, anyhow, ensure};

/// One word for each parameter, in the parameters' order.
pub(super) fn assign<'a>(name: &str, operation: &Operation, words: &'a [String]) -> Result<Vec<&'a str>> {
    let (params, signature) = (&operation.params, || operation.signature(name));
    let mut slots = vec![None; params.len()];
    let mut unnamed = Vec::new();
    for word in words {
        let named = word
            .split_once('=')
            .and_then(|(name, value)| params.iter().position(|param| param.name == name).map(|index| (index, value)));
        match named {
            Some((index, value)) => {
                ensure!(slots[index].replace(value).is_none(), "`{}` is given twice", params[index].name);
            }
            None => unnamed.push(word.as_str()),
        }
    }
    let has_text = params.iter().any(|param| matches!(param.ty, ValueType::String | ValueType::Json));
    let advice = if has_text && words.len() > params.len() { "; put quotes around text with spaces" } else { "" };
    let expected = super::output::count(params.len(), "argument");
    ensure!(words.len() == params.len(), "{} takes {expected}, not {}{advice}", signature(), words.len());
    let mut unnamed = unnamed.into_iter();
    Ok(slots.into_iter().filter_map(|slot| slot.or_else(|| unnamed.next())).collect())
}

/// Text is taken as it is, and a number never passes through a float.
pub(super) fn value(param: &Param, word: &str) -> Result<Value> {
    let quoted = || serde_json::Value::from(word).to_string();
    let (parsed, advice) = match param.ty {
        ValueType::String => return Ok(word.into()),
        ValueType::Json => (Value::from_json(param.ty, word), r#"; write JSON, as in '{"a":1}' or '"text"'"#),
        ValueType::Bytes => (Value::from_json(param.ty, &quoted()), ""),
        ValueType::Bool => match word.to_ascii_lowercase().as_str() {
            "true" => return Ok(true.into()),
            "false" => return Ok(false.into()),
            _ => (Value::from_json(param.ty, &quoted()), "; write true or false"),
        },
        _ => {
            let number = match word.trim().to_ascii_lowercase().as_str() {
                "nan" => "NaN",
                "inf" | "+inf" | "infinity" | "+infinity" => "Infinity",
                "-inf" | "-infinity" => "-Infinity",
                _ => word.trim(),
            };
            (Value::from_json(param.ty, &serde_json::Value::from(number).to_string()), "")
        }
    };
    parsed.map_err(|error| anyhow!("argument `{}`: {error}{advice}", param.name))
}

pub(super) fn parse(name: &str, operation: &Operation, words: &[String]) -> Result<Vec<Value>> {
    let words = assign(name, operation, words)?;
    operation.params.iter().zip(words).map(|(param, word)| value(param, word)).collect()
}
