//! Reading the headers of tus.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use granary_protocol::Code;
use http::{HeaderMap, header::CONTENT_TYPE};
use md5::digest::DynDigest;

use crate::error::{Error, Result};

pub(super) const RESUMABLE: &str = "tus-resumable";
pub(super) const OFFSET: &str = "upload-offset";
pub(super) const LENGTH: &str = "upload-length";
pub(super) const DEFER_LENGTH: &str = "upload-defer-length";
pub(super) const METADATA: &str = "upload-metadata";
pub(super) const CHECKSUM: &str = "upload-checksum";
pub(super) const ALGORITHMS: &str = "sha1,sha256,md5";
pub(super) const BYTES_TYPE: &str = "application/offset+octet-stream";

pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>> {
    let text = headers.get(name).map(|value| value.to_str()).transpose();
    text.map_err(|_| Error::invalid(format!("the {name} header is not ASCII")))
}

pub(super) fn number(headers: &HeaderMap, name: &str) -> Result<Option<u64>> {
    let parse = |text: &str| {
        let number = text.parse().ok().filter(|_| !text.starts_with('+'));
        number.ok_or_else(|| Error::invalid(format!("{name} must be a number of bytes")))
    };
    text(headers, name)?.map(parse).transpose()
}

pub(super) fn carries_bytes(headers: &HeaderMap) -> bool {
    headers
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().eq_ignore_ascii_case(BYTES_TYPE.as_bytes()))
}

/// The pairs of `Upload-Metadata`. Values may be any bytes, and only those that are used must be text.
pub(super) fn metadata(header: &str) -> Result<BTreeMap<&str, Vec<u8>>> {
    let mut items = BTreeMap::new();
    for pair in header.split(',').map(str::trim).filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once(' ').unwrap_or((pair, ""));
        let value = BASE64_STANDARD.decode(value);
        let value =
            value.map_err(|_| Error::invalid(format!("the metadata `{name}` is not Base64")))?;
        if items.insert(name, value).is_some() {
            return Err(Error::invalid(format!("the metadata `{name}` is given twice")));
        }
    }
    Ok(items)
}

/// What `Upload-Checksum` says of one request's body.
pub(super) struct Checksum {
    hasher: Box<dyn DynDigest + Send + Sync>,
    expected: Vec<u8>,
}

impl Checksum {
    pub(super) fn of(headers: &HeaderMap) -> Result<Option<Self>> {
        let Some(header) = text(headers, CHECKSUM)? else { return Ok(None) };
        let wrong =
            || Error::invalid(format!("{CHECKSUM} takes one of {ALGORITHMS} and a Base64 digest"));
        let (algorithm, digest) = header.split_once(' ').ok_or_else(wrong)?;
        let hasher: Box<dyn DynDigest + Send + Sync> = match algorithm {
            "sha1" => Box::new(sha1::Sha1::default()),
            "sha256" => Box::new(sha2::Sha256::default()),
            "md5" => Box::new(md5::Md5::default()),
            _ => return Err(wrong()),
        };
        Ok(Some(Self { hasher, expected: BASE64_STANDARD.decode(digest).map_err(|_| wrong())? }))
    }

    pub(super) fn update(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
    }

    pub(super) fn verify(mut self) -> Result<()> {
        let mut found = vec![0; self.hasher.output_size()];
        if self.hasher.finalize_into_reset(&mut found).is_ok() && found == self.expected {
            return Ok(());
        }
        Err(Error::new(
            Code::BadDigest,
            "the body does not match its checksum, so none of it was kept",
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::metadata;

    #[test]
    fn metadata_may_be_empty_or_binary_but_not_ambiguous() {
        let items = metadata("key YQ==, flag,raw /w==").unwrap();
        assert_eq!(items, [("key", vec![b'a']), ("flag", vec![]), ("raw", vec![255])].into());
        assert!(metadata("key YQ==,key Yg==").is_err());
        assert!(metadata("key a.txt").is_err());
    }
}
