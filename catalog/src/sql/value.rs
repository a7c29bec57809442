//! Values on their way into a statement and out of a row.

use std::time::Duration;

use granary_protocol::{
    Blake3, BlobId, BucketName, ClusterId, CopyState, Key, NodeName, ShareId, SiteName, Timestamp,
    TokenId, UserName, VersionId,
};
use serde::{Serialize, de::DeserializeOwned};

use crate::Stamp;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Null,
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
    /// The right-hand side of an `IN`.
    List(Vec<String>),
    /// Kept out of the statement's text, which PostgreSQL may log. That costs three more round
    /// trips, and works only in a write and before its commit.
    Secret(Box<Value>),
    /// The id of a link that is stored already, which is as secret but can be named by its digest.
    Link(String),
    /// The same as a [`Subject`](crate::Subject).
    LinkSubject(String),
}

pub(crate) trait ToValue: Sync {
    fn to_value(&self) -> Value;
}

pub(crate) trait FromValue: Sized {
    fn from_value(value: Value) -> Option<Self>;
}

pub(crate) trait FromRow: Sized {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self>;
}

/// A column that holds JSON.
#[derive(Debug)]
pub(crate) struct Json<T>(pub(crate) T);

/// An argument that no log may show.
pub(crate) struct Secret<T>(pub(crate) T);

/// An argument for `IN $n`.
#[derive(Debug)]
pub(crate) struct List(Vec<String>);

impl List {
    pub(crate) fn of(items: impl IntoIterator<Item = impl ToString>) -> Self {
        Self(items.into_iter().map(|item| item.to_string()).collect())
    }
}

macro_rules! columns {
    ($($($type:ty),+ => $variant:ident, $to:expr, $from:expr;)+) => {$($(
        impl ToValue for $type {
            fn to_value(&self) -> Value {
                let to: fn(&Self) -> _ = $to;
                Value::$variant(to(self))
            }
        }

        impl FromValue for $type {
            fn from_value(value: Value) -> Option<Self> {
                let Value::$variant(inner) = value else { return None };
                Some(inner).and_then($from)
            }
        }
    )+)+};
}

columns! {
    u32 => Int, |n| i64::from(*n), |n| n.try_into().ok();
    u64, usize => Int, |n| i64::try_from(*n).unwrap_or(i64::MAX), |n| n.try_into().ok();
    i64 => Int, |n| *n, Some;
    bool => Int, |flag| i64::from(*flag), |n| Some(n != 0);
    Timestamp => Int, |time| time.millis(), |n| Some(Timestamp::from_millis(n));
    // Capped, so that adding one to the present cannot overflow.
    Duration => Int, |span| span.as_millis().min(1 << 60) as i64, |n| n.try_into().ok().map(Duration::from_millis);
    Vec<u8> => Bytes, Vec::clone, Some;
    Key => Bytes, |key| key.as_str().into(), |bytes| str::from_utf8(&bytes).ok()?.parse().ok();
    String, Blake3, BlobId, BucketName, ClusterId, CopyState, NodeName, SiteName, TokenId,
    Stamp, UserName, VersionId => Text, Self::to_string, |text| text.parse().ok();
}

impl ToValue for &str {
    fn to_value(&self) -> Value {
        Value::Text((*self).to_owned())
    }
}

impl ToValue for ShareId {
    fn to_value(&self) -> Value {
        Value::Link(self.to_string())
    }
}

impl<T: ToValue> ToValue for Secret<T> {
    fn to_value(&self) -> Value {
        Value::Secret(self.0.to_value().into())
    }
}

impl ToValue for List {
    fn to_value(&self) -> Value {
        Value::List(self.0.clone())
    }
}

impl<T: Serialize + Sync> ToValue for Json<T> {
    fn to_value(&self) -> Value {
        Value::Text(serde_json::to_string(&self.0).expect("records have only text as map keys"))
    }
}

impl<T: DeserializeOwned> FromValue for Json<T> {
    fn from_value(value: Value) -> Option<Self> {
        serde_json::from_str(&String::from_value(value)?).ok().map(Self)
    }
}

impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_value)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value) -> Option<Self> {
        if value == Value::Null { Some(None) } else { T::from_value(value).map(Some) }
    }
}

impl<T: FromValue> FromRow for T {
    fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
        T::from_value(row.next()?)
    }
}

macro_rules! tuples {
    ($(($($part:ident),+))+) => {$(
        impl<$($part: FromRow),+> FromRow for ($($part,)+) {
            fn from_row(row: &mut impl Iterator<Item = Value>) -> Option<Self> {
                Some(($($part::from_row(row)?,)+))
            }
        }
    )+};
}

tuples!((A, B)(A, B, C)(A, B, C, D)(A, B, C, D, E));
