//! Lists whose items are names, or tables with a name and more: `["a", { name = "b", unit = "W" }]`.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use super::values::{Name, Names, OneOrMany};

/// A table that an item may be.
pub(crate) trait Named: Clone {
    fn name(&self) -> &Name;
}

/// One item, or a list of them.
#[derive(Clone, Deserialize)]
#[serde(transparent)]
pub(crate) struct Items<T>(pub Spanned<Shape<T>>);

#[derive(Clone)]
pub(crate) enum Shape<T> {
    Name(String),
    Table(Box<T>),
    List(Vec<Items<T>>),
}

pub(crate) struct Item<T> {
    pub name: Name,
    pub table: Option<T>,
}

impl<T: Named> Items<T> {
    pub fn to_vec(&self) -> Vec<Item<T>> {
        let (name, table) = match self.0.get_ref() {
            Shape::Name(name) => (Spanned::new(self.0.span(), name.clone()), None),
            Shape::Table(table) => (table.name().clone(), Some((**table).clone())),
            Shape::List(list) => return list.iter().flat_map(Self::to_vec).collect(),
        };
        vec![Item { name, table }]
    }

    pub fn names(&self) -> Names {
        let names = match self.0.get_ref() {
            Shape::Name(name) => OneOrMany::One(name.clone()),
            _ => OneOrMany::Many(self.to_vec().into_iter().map(|it| it.name).collect()),
        };
        Names(Spanned::new(self.0.span(), names))
    }

    /// Strikes items by their names. False if that emptied it.
    pub fn strike(&mut self, is_struck: impl Fn(&Name) -> bool + Copy) -> bool {
        if let Shape::List(list) = self.0.get_mut() {
            let was_empty = list.is_empty();
            list.retain_mut(|item| item.strike(is_struck));
            return was_empty || !list.is_empty();
        }
        !self.to_vec().iter().any(|item| is_struck(&item.name))
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Shape<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Any<T> {
            type Value = Shape<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name in quotes, or a list of them, each of which may be a { table }")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<Shape<T>, E> {
                Ok(Shape::Name(name.to_owned()))
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Shape<T>, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(table)).map(Shape::Table)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Shape<T>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(list)).map(Shape::List)
            }
        }
        deserializer.deserialize_any(Any(PhantomData))
    }
}
