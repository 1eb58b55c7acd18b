//! A call and its arguments.

use crate::model::{Error, ErrorCode, Result, Values, limits};
use commutant_analyzer::{Function, Param, Value, ValueError, ValueType};
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use smallvec::SmallVec;
use std::borrow::Cow;

/// One operation of one object, with its arguments.
#[derive(Clone, Debug)]
pub struct Call<'a> {
    pub(crate) ty: Cow<'a, str>,
    pub(crate) id: Cow<'a, str>,
    pub(crate) op: Cow<'a, str>,
    pub(crate) args: Args<'a>,
    pub(crate) explain: bool,
}

impl<'a> Call<'a> {
    /// A call of `op` on the object `id` of type `ty`.
    #[inline]
    pub fn new(
        ty: impl Into<Cow<'a, str>>,
        id: impl Into<Cow<'a, str>>,
        op: impl Into<Cow<'a, str>>,
        args: impl Into<Args<'a>>,
    ) -> Self {
        Call { ty: ty.into(), id: id.into(), op: op.into(), args: args.into(), explain: false }
    }

    /// Asks for the call's dynamic vector in its reply.
    #[must_use]
    pub fn explain(self, explain: bool) -> Self {
        Call { explain, ..self }
    }

    /// A copy that borrows nothing.
    pub(crate) fn detached(&self) -> Call<'static> {
        let args = Args(match &self.args.0 {
            Form::Values(values) => Form::Values(values.clone()),
            Form::Json(text) => Form::Json(text.to_string().into()),
        });
        Call::new(self.ty.to_string(), self.id.to_string(), self.op.to_string(), args).explain(self.explain)
    }
}

/// The arguments of a call: `()`, a tuple or array of values, or JSON.
///
/// Each is converted to its parameter's type if nothing is lost, so `5` will do for an `i64`.
#[derive(Clone, Debug)]
pub struct Args<'a>(Form<'a>);

#[derive(Clone, Debug)]
enum Form<'a> {
    Values(SmallVec<[Value; 2]>),
    Json(Cow<'a, str>),
}

impl<'a> Args<'a> {
    /// Arguments as JSON text: an array, an object by parameter name, or nothing.
    #[inline]
    pub fn json(text: impl Into<Cow<'a, str>>) -> Self {
        Args(Form::Json(text.into()))
    }

    /// Arguments from a tuple, or from a struct whose fields are named as the parameters are.
    pub fn serialize(args: &impl serde::Serialize) -> Result<Self> {
        serde_json::to_string(args).map(Args::json).map_err(|error| ErrorCode::InvalidRequest.error(error))
    }

    #[cfg(feature = "server")]
    #[inline]
    pub(crate) fn from_values(values: SmallVec<[Value; 2]>) -> Self {
        Args(Form::Values(values))
    }

    /// The same text for the same arguments, however they were spaced.
    pub(crate) fn canonical(&self) -> String {
        match &self.0 {
            Form::Values(values) => format!("[{}]", values.iter().map(Value::to_string).collect::<Vec<_>>().join(",")),
            Form::Json(text) if matches!(text.trim(), "" | "null") => "[]".into(),
            Form::Json(text) => {
                Value::from_json(ValueType::Json, text).map_or_else(|_| text.to_string(), |json| json.to_string())
            }
        }
    }

    /// The arguments in the order and types of the function's parameters.
    #[inline]
    pub(crate) fn bind(&self, function: &Function) -> Result<Bound<'_>> {
        match &self.0 {
            Form::Values(values) => bind_values(values, function),
            Form::Json(text) if text.trim_ascii().is_empty() => bind_values(&[], function),
            Form::Json(text) => {
                let mut input = serde_json::Deserializer::from_str(text);
                let bound = input.deserialize_any(Binder(function)).and_then(|bound| input.end().map(|()| bound));
                let unreadable = |error| refuse(function, format_args!("its arguments cannot be read: {error}"));
                bound.map_err(unreadable)?.map(Bound::Converted)
            }
        }
    }
}

/// Arguments that have their parameters' types.
pub(crate) enum Bound<'a> {
    AsGiven(&'a [Value]),
    Converted(Values),
}

impl std::ops::Deref for Bound<'_> {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        match self {
            Bound::AsGiven(values) => values,
            Bound::Converted(values) => values,
        }
    }
}

#[inline]
pub(crate) fn bind_values<'a>(values: &'a [Value], function: &Function) -> Result<Bound<'a>> {
    // JSON has yet to be checked.
    let fits = |(value, param): (&Value, &Param)| {
        value.value_type() == param.ty && param.ty != ValueType::Json && value.byte_len() <= limits::VALUE_BYTES
    };
    if values.len() == function.params.len() && values.iter().zip(&function.params).all(fits) {
        return Ok(Bound::AsGiven(values));
    }
    convert(values, function).map(Bound::Converted)
}

fn convert(values: &[Value], function: &Function) -> Result<Values> {
    if values.len() != function.params.len() {
        return Err(miscounted(function, values.len()));
    }
    let mut bound = Values::new();
    for (value, param) in values.iter().zip(&function.params) {
        bound.push(checked(function, param, value.convert(param.ty))?);
    }
    Ok(bound)
}

#[inline]
fn checked(function: &Function, param: &Param, value: Result<Value, ValueError>) -> Result<Value> {
    let value = value.map_err(|error| refuse(function, format_args!("argument {}: {error}", param.name)))?;
    if value.byte_len() > limits::VALUE_BYTES {
        let (name, most) = (&param.name, limits::VALUE_BYTES);
        return Err(ErrorCode::TooLarge
            .error(format_args!("argument {name} is larger than the limit of {most} bytes for a value")));
    }
    Ok(value)
}

#[cold]
fn refuse(function: &Function, cause: impl std::fmt::Display) -> Error {
    let params: Vec<String> = function.params.iter().map(|param| format!("{}: {}", param.name, param.ty)).collect();
    ErrorCode::InvalidRequest.error(format_args!("{}({}): {cause}", function.name, params.join(", ")))
}

fn miscounted(function: &Function, given: usize) -> Error {
    let (wanted, plural) = (function.params.len(), if function.params.len() == 1 { "" } else { "s" });
    refuse(function, format_args!("expected {wanted} argument{plural}, found {given}"))
}

/// Reads JSON arguments straight into their parameters' types, so that no number passes through a float.
struct Binder<'a>(&'a Function);

impl<'de> Visitor<'de> for Binder<'_> {
    type Value = Result<Values>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an array, or an object by name")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(convert(&[], self.0))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let (mut bound, mut given) = (Ok(Values::new()), 0);
        while let Some(raw) = items.next_element::<&RawValue>()? {
            if let (Ok(values), Some(param)) = (&mut bound, self.0.params.get(given)) {
                match checked(self.0, param, Value::from_raw_json(param.ty, raw)) {
                    Ok(value) => values.push(value),
                    Err(error) => bound = Err(error),
                }
            }
            given += 1;
        }
        Ok(if given == self.0.params.len() { bound } else { Err(miscounted(self.0, given)) })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let (mut given, mut fault) = (vec![None; self.0.params.len()], None);
        while let Some((name, raw)) = members.next_entry::<String, &RawValue>()? {
            match self.0.params.iter().position(|param| param.name == name) {
                Some(index) if given[index].replace(raw).is_none() => {}
                Some(_) => fault = fault.or_else(|| Some(format!("argument {name} is given twice"))),
                None => fault = fault.or_else(|| Some(format!("there is no parameter {:?}", format!("{name:.140}")))),
            }
        }
        let bind = |(raw, param): (Option<&RawValue>, &Param)| {
            let raw = raw.ok_or_else(|| refuse(self.0, format_args!("argument {} is missing", param.name)))?;
            checked(self.0, param, Value::from_raw_json(param.ty, raw))
        };
        Ok(fault.map_or_else(
            || given.into_iter().zip(&self.0.params).map(bind).collect(),
            |fault| Err(refuse(self.0, fault)),
        ))
    }
}

impl<T: Into<Value>> FromIterator<T> for Args<'_> {
    #[inline]
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Args(Form::Values(values.into_iter().map(Into::into).collect()))
    }
}

impl<T: Into<Value>, const N: usize> From<[T; N]> for Args<'_> {
    #[inline]
    fn from(values: [T; N]) -> Self {
        let mut list = SmallVec::new();
        values.into_iter().for_each(|value| list.push(value.into()));
        Args(Form::Values(list))
    }
}

impl From<Vec<Value>> for Args<'_> {
    fn from(values: Vec<Value>) -> Self {
        Args(Form::Values(values.into()))
    }
}

impl From<serde_json::Value> for Args<'_> {
    fn from(json: serde_json::Value) -> Self {
        Args::json(json.to_string())
    }
}

impl From<()> for Args<'_> {
    #[inline]
    fn from((): ()) -> Self {
        Args(Form::Values(SmallVec::new()))
    }
}

macro_rules! from_tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Into<Value>, $($rest: Into<Value>),*> From<($first, $($rest),*)> for Args<'_> {
            #[inline]
            #[allow(non_snake_case)]
            fn from(($first, $($rest),*): ($first, $($rest),*)) -> Self {
                [$first.into(), $($rest.into()),*].into()
            }
        }
        from_tuples!($($rest)*);
    };
}

from_tuples!(A B C D E F G H);
