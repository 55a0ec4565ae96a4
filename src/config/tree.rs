//! The YAML as a tree whose nodes remember where they came from.
//!
//! `serde_yaml` tells a position only in an error. So each node is numbered as it is read,
//! and [`locate`] reads the text again, failing on purpose at the wanted number.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::fmt;

use serde::de::{self, DeserializeSeed, Error as _};

use super::diagnostic::Problem;
use super::source::Origin;

pub(super) const TOO_BIG: &str = "the config grows too large once its aliases are expanded";

/// What a document may weigh in memory, so that a few nested aliases cannot fill it.
const MAX_WEIGHT: usize = 64 << 20;
const NODE_WEIGHT: usize = 64;

#[derive(Default)]
pub(super) struct Node {
    /// For an entry of a map, the origin of its key.
    pub(super) origin: Origin,
    pub(super) value: Value,
    /// A faulty child was removed, so "something is missing here" would be an echo.
    pub(super) damaged: bool,
}

#[derive(Default)]
pub(super) enum Value {
    #[default]
    Null,
    Bool(bool),
    Integer(i128),
    Float(f64),
    Text(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

pub(super) type Faults = Vec<(Origin, Problem)>;

pub(super) fn parse(text: &str, faults: &mut Faults) -> Result<Node, serde_yaml::Error> {
    let reader = Reader::default();
    let mut root = (&reader).deserialize(serde_yaml::Deserializer::from_str(text))?;
    if let Value::Map(entries) = &mut root.value {
        // As in Compose files, `x-` keys are a place to define anchors.
        entries.retain(|(key, _)| !key.starts_with("x-"));
    }
    faults.extend(reader.faults.into_inner());
    Ok(root)
}

pub(super) fn locate(text: &str, origin: Origin) -> Option<usize> {
    let reader = Reader { stop_at: Some(origin), ..Reader::default() };
    let error = (&reader).deserialize(serde_yaml::Deserializer::from_str(text)).err()?;
    Some(error.location()?.line())
}

impl Node {
    pub(super) fn entry(&self, name: &str) -> Option<&Node> {
        let Value::Map(entries) = &self.value else { return None };
        entries.iter().find(|(key, _)| key == name).map(|(_, node)| node)
    }

    /// Removes the descendant with this origin. Returns whether there was one.
    pub(super) fn remove(&mut self, origin: Origin) -> bool {
        let removed = match &mut self.value {
            Value::List(items) => items.extract_if(.., |item| item.origin == origin).count(),
            Value::Map(entries) => entries.extract_if(.., |(_, node)| node.origin == origin).count(),
            _ => 0,
        };
        self.damaged |= removed > 0;
        removed > 0 || self.children().into_iter().any(|child| child.remove(origin))
    }

    pub(super) fn children(&mut self) -> Vec<&mut Node> {
        match &mut self.value {
            Value::List(items) => items.iter_mut().collect(),
            Value::Map(entries) => entries.iter_mut().map(|(_, node)| node).collect(),
            _ => Vec::new(),
        }
    }
}

#[derive(Default)]
struct Reader {
    count: Cell<usize>,
    weight: Cell<usize>,
    stop_at: Option<Origin>,
    faults: RefCell<Faults>,
}

impl Reader {
    fn begin<E: de::Error>(&self, bytes: usize) -> Result<Origin, E> {
        let origin = Origin(self.count.replace(self.count.get() + 1));
        self.weight.set(self.weight.get() + NODE_WEIGHT + bytes);
        if self.weight.get() > MAX_WEIGHT || self.stop_at == Some(origin) {
            return Err(E::custom(TOO_BIG));
        }
        Ok(origin)
    }

    fn scalar<E: de::Error>(&self, value: Value) -> Result<Node, E> {
        let bytes = if let Value::Text(text) = &value { text.len() } else { 0 };
        Ok(Node { origin: self.begin(bytes)?, value, damaged: false })
    }

    fn fault(&self, origin: Origin, message: impl Into<String>, fix: &str) {
        self.faults.borrow_mut().push((origin, Problem::new(message, fix)));
    }

    /// The entries that a `<<` key brings in, the earlier map first.
    fn merged(&self, node: Node) -> Vec<(String, Node)> {
        match node.value {
            Value::Map(entries) => entries,
            Value::List(maps) => maps.into_iter().flat_map(|map| self.merged(map)).collect(),
            _ => {
                self.fault(node.origin, "`<<` merges maps only", "give it an alias of a map: `<<: *name`");
                Vec::new()
            }
        }
    }
}

impl<'de> DeserializeSeed<'de> for &Reader {
    type Value = Node;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Node, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for &Reader {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("plain YAML (put a value that starts with ! in quotes)")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Node, E> {
        self.scalar(Value::Null)
    }

    fn visit_none<E: de::Error>(self) -> Result<Node, E> {
        self.scalar(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Node, E> {
        self.scalar(Value::Bool(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Node, E> {
        self.scalar(Value::Integer(value.into()))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Node, E> {
        self.scalar(Value::Integer(value.into()))
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Result<Node, E> {
        self.scalar(Value::Text(value.to_string()))
    }

    fn visit_u128<E: de::Error>(self, value: u128) -> Result<Node, E> {
        self.scalar(Value::Text(value.to_string()))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Node, E> {
        self.scalar(Value::Float(value))
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Node, E> {
        self.scalar(Value::Text(value.to_owned()))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut seq: A) -> Result<Node, A::Error> {
        let origin = self.begin(0)?;
        let mut items = Vec::new();
        while let Some(item) = seq.next_element_seed(self)? {
            items.push(item);
        }
        Ok(Node { origin, value: Value::List(items), damaged: false })
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Node, A::Error> {
        let origin = self.begin(0)?;
        let (mut entries, mut inherited, mut names) = (Vec::new(), Vec::new(), HashSet::new());
        while let Some((key, value)) = map.next_entry_seed(self, self)? {
            let value = Node { origin: key.origin, ..value };
            let name = match key.value {
                Value::Text(name) => name,
                Value::Integer(number) => number.to_string(),
                Value::Bool(flag) => flag.to_string(),
                _ => {
                    return Err(A::Error::custom(
                        "a key must be text; put it, or a value with {{ }}, in quotes",
                    ));
                }
            };
            if name == "<<" {
                inherited.extend(self.merged(value));
            } else if names.insert(name.clone()) {
                entries.push((name, value));
            } else {
                self.fault(key.origin, format!("the key `{name}` is repeated"), "keep one, or join the two");
            }
        }
        entries.extend(inherited.into_iter().filter(|(name, _)| names.insert(name.clone())));
        Ok(Node { origin, value: Value::Map(entries), damaged: false })
    }
}
