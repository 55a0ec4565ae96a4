//! From the tree to typed values, forgiving in form and strict in meaning: one value serves
//! as a list and `"8"` from a variable as a number, but nothing unknown or empty is ignored.

use std::fmt;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};

use super::diagnostic::{Problem, nearest};
use super::discreet;
use super::source::Origin;
use super::tree::{Faults, Node, Value};

const MAX_FAULTS: usize = 100;

/// Serde stops at the first fault, so each one is noted, cut from the tree, and the rest read again.
pub(super) fn read<T: DeserializeOwned>(root: &mut Node, faults: &mut Faults) -> Option<T> {
    for _ in 0..MAX_FAULTS {
        let error = match T::deserialize(&*root) {
            Ok(value) => return Some(value),
            Err(error) => error.at(root),
        };
        let origin = error.origin.unwrap_or_default();
        if !error.echo {
            faults.push((origin, error.problem));
        }
        if !root.remove(origin) {
            break;
        }
    }
    None
}

#[derive(Debug, thiserror::Error)]
#[error("{}", problem.message)]
pub(super) struct Error {
    problem: Problem,
    origin: Option<Origin>,
    missing_key: bool,
    /// Caused by the removal of a fault that is already reported.
    echo: bool,
}

impl Error {
    fn new(message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { problem: Problem::new(message, fix), origin: None, missing_key: false, echo: false }
    }

    fn at(mut self, node: &Node) -> Self {
        if self.origin.is_none() {
            self.origin = Some(node.origin);
            self.echo = self.missing_key && node.damaged;
        }
        self
    }
}

impl de::Error for Error {
    /// The value types write their problems as "message; fix".
    fn custom<T: fmt::Display>(text: T) -> Self {
        let text = text.to_string();
        let (message, fix) = text.rsplit_once("; ").unwrap_or((&text, "correct the value"));
        Self::new(message, fix)
    }

    // Serde's own wording would quote the value, which may be a secret.
    fn invalid_type(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::new("this value has the wrong type", format!("write {expected}"))
    }

    fn invalid_value(_: de::Unexpected<'_>, _: &dyn de::Expected) -> Self {
        Self::new("this number is out of range", "write a positive number of a sensible size")
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::new(format!("unknown key `{}`", discreet::word(key)), nearest(key, known.iter().copied()))
    }

    fn unknown_variant(value: &str, known: &'static [&'static str]) -> Self {
        Self::new(format!("unknown value `{}`", discreet::word(value)), nearest(value, known.iter().copied()))
    }

    fn missing_field(key: &'static str) -> Self {
        Self {
            missing_key: true,
            ..Self::new(format!("the key `{key}` is missing"), format!("add `{key}: ...` here"))
        }
    }
}

impl Node {
    fn mismatch(&self, wanted: &str) -> Error {
        let found = match self.value {
            Value::Null => "nothing",
            Value::Bool(_) => "true or false",
            Value::Integer(_) | Value::Float(_) => "a number",
            Value::Text(_) => "text",
            Value::List(_) => "a list",
            Value::Map(_) => "keys and values",
        };
        Error::new(format!("expected {wanted}, found {found}"), format!("write {wanted} here, or remove it"))
    }

    fn text(&self) -> Result<String, Error> {
        match &self.value {
            Value::Text(text) => Ok(text.clone()),
            Value::Integer(number) => Ok(number.to_string()),
            Value::Bool(flag) => Ok(flag.to_string()),
            Value::Float(_) => {
                Err(Error::new("YAML reads this as a fraction", "put it in quotes, or write a whole number"))
            }
            _ => Err(self.mismatch("text")),
        }
    }
}

macro_rules! read_as {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for &Node {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.value {
            Value::Null => visitor.visit_unit(),
            Value::Bool(flag) => visitor.visit_bool(*flag),
            Value::Integer(number) => visitor.visit_i128(*number),
            Value::Float(number) => visitor.visit_f64(*number),
            Value::Text(text) => visitor.visit_str(text),
            Value::List(_) => self.deserialize_seq(visitor),
            Value::Map(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.text().unwrap_or_default().to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => visitor.visit_bool(true),
            "false" | "no" | "off" => visitor.visit_bool(false),
            _ => Err(self.mismatch("true or false")),
        }
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let number = self.text().ok().and_then(|text| text.parse().ok());
        visitor.visit_u64(number.ok_or_else(|| self.mismatch("a whole number, zero or more"))?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_string(self.text()?)
    }

    // A key that is present but empty must not pass for an absent one.
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let items = match &self.value {
            Value::List(items) => items.as_slice(),
            Value::Null => &[],
            _ => std::slice::from_ref(self),
        };
        visitor.visit_seq(Items(items))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.value {
            Value::Map(entries) => visitor.visit_map(Entries(entries)),
            Value::Null => visitor.visit_map(Entries(&[])),
            _ => Err(self.mismatch("keys and values")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Error> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        if name != "Either" {
            return visitor.visit_enum(self.text()?.into_deserializer());
        }
        let form = if matches!(self.value, Value::Map(_)) { "Full" } else { "Short" };
        let entry = de::value::MapDeserializer::new(std::iter::once((form, self)));
        visitor.visit_enum(de::value::MapAccessDeserializer::new(entry))
    }

    read_as!(deserialize_u64: deserialize_u8 deserialize_u16 deserialize_u32);
    read_as!(deserialize_string: deserialize_str);

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 f32 f64 char bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Error> for &Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Items<'a>(&'a [Node]);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let item = self.0.split_off_first();
        item.map(|node| seed.deserialize(node).map_err(|error| error.at(node))).transpose()
    }
}

struct Entries<'a>(&'a [(String, Node)]);

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Error> {
        let Some((key, node)) = self.0.first() else { return Ok(None) };
        let key = seed.deserialize(key.as_str().into_deserializer());
        key.map(Some).map_err(|error: Error| error.at(node))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        let (_, node) = self.0.split_off_first().ok_or_else(|| Error::new("a value is missing", "add it"))?;
        seed.deserialize(node).map_err(|error| error.at(node))
    }
}
