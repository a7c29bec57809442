//! What only this front understands of a file or a bucket. Each item is JSON under its own name.

use std::{collections::BTreeMap, marker::PhantomData};

use granary_protocol::Md5;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    checksum::{Checksum, Scheme},
    cors::Rule,
};

pub(super) type Texts = BTreeMap<String, String>;

/// The standard headers that a file was stored with.
pub(super) const HEADERS: Item<Texts> = Item::named("s3.headers");
pub(super) const TAGS: Item<Texts> = Item::named("s3.tags");
pub(super) const CHECKSUM: Item<Option<Checksum>> = Item::named("s3.checksum");
/// One for each of the version's parts, if it was uploaded in parts.
pub(super) const PARTS: Item<Vec<Digests>> = Item::named("s3.parts");
/// Of an upload: how the file's checksum is to be made.
pub(super) const SCHEME: Item<Option<Scheme>> = Item::named("s3.scheme");
/// Of a part of an upload.
pub(super) const PART_CHECKSUMS: Item<Vec<Checksum>> = Item::named("s3.checksums");
/// Of a bucket.
pub(super) const CORS: Item<Vec<Rule>> = Item::named("s3.cors");

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Digests {
    pub(super) md5: Md5,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) checksum: Option<Checksum>,
}

pub(super) struct Item<T>(&'static str, PhantomData<T>);

impl<T> Item<T> {
    const fn named(name: &'static str) -> Self {
        Self(name, PhantomData)
    }
}

impl<T: Default + PartialEq + Serialize + DeserializeOwned> Item<T> {
    pub(super) fn get(&self, extra: &Texts) -> T {
        extra.get(self.0).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default()
    }

    pub(super) fn set(&self, extra: &mut Texts, value: &T) {
        if *value == T::default() {
            extra.remove(self.0);
        } else {
            let json = serde_json::to_string(value).expect("items have only text as map keys");
            extra.insert(self.0.to_owned(), json);
        }
    }
}
