//! S3's checksums, of a body and of a file that is made of parts.

use base64::{Engine, prelude::BASE64_STANDARD};
use crc_fast::{CrcAlgorithm, checksum_combine};
use http::{HeaderMap, HeaderName, HeaderValue};
use s3s::{S3Error, S3Result, checksum::ChecksumHasher, dto, s3_error};
use serde::{Deserialize, Serialize};

use super::call::text;

const PREFIX: &str = "x-amz-checksum-";

/// In the order of [`fields!`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}

/// The five fields in which many of the library's types carry a checksum.
macro_rules! fields {
    ($of:expr) => {
        [
            &mut $of.checksum_crc32,
            &mut $of.checksum_crc32c,
            &mut $of.checksum_crc64nvme,
            &mut $of.checksum_sha1,
            &mut $of.checksum_sha256,
        ]
    };
}
pub(super) use fields;

type Fields<'a> = [&'a mut Option<String>; 5];

impl Algorithm {
    const ALL: [Self; 5] = [Self::Crc32, Self::Crc32c, Self::Crc64Nvme, Self::Sha1, Self::Sha256];

    pub(super) fn header(self) -> &'static str {
        match self {
            Self::Crc32 => "x-amz-checksum-crc32",
            Self::Crc32c => "x-amz-checksum-crc32c",
            Self::Crc64Nvme => "x-amz-checksum-crc64nvme",
            Self::Sha1 => "x-amz-checksum-sha1",
            Self::Sha256 => "x-amz-checksum-sha256",
        }
    }

    pub(super) fn name(self) -> String {
        self.header().trim_start_matches(PREFIX).to_ascii_uppercase()
    }

    pub(super) fn of_header(header: &str) -> S3Result<Self> {
        let known =
            Self::ALL.into_iter().find(|known| known.header().eq_ignore_ascii_case(header.trim()));
        known.ok_or_else(|| {
            s3_error!(NotImplemented, "the checksums are CRC32, CRC32C, CRC64NVME, SHA1 and SHA256")
        })
    }

    /// The one that a request asks to have computed.
    pub(super) fn requested(headers: &HeaderMap) -> S3Result<Option<Self>> {
        let name = text(headers, "x-amz-checksum-algorithm")
            .or(text(headers, "x-amz-sdk-checksum-algorithm"));
        name.map(|name| Self::of_header(&format!("{PREFIX}{name}"))).transpose()
    }

    /// For those whose value for a file follows from those of its parts: the CRC, and its bytes.
    fn crc(self) -> Option<(CrcAlgorithm, usize)> {
        match self {
            Self::Crc32 => Some((CrcAlgorithm::Crc32IsoHdlc, 4)),
            Self::Crc32c => Some((CrcAlgorithm::Crc32Iscsi, 4)),
            Self::Crc64Nvme => Some((CrcAlgorithm::Crc64Nvme, 8)),
            Self::Sha1 | Self::Sha256 => None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Checksum {
    pub(super) algorithm: Algorithm,
    /// Base64. A checksum of the parts' checksums ends in a hyphen and their number.
    pub(super) value: String,
}

impl Checksum {
    pub(super) fn in_headers(headers: &HeaderMap) -> S3Result<Option<Self>> {
        let is_value = |name: &HeaderName| {
            name.as_str()
                .strip_prefix(PREFIX)
                .is_some_and(|rest| !matches!(rest, "algorithm" | "mode" | "type"))
        };
        let mut given = headers.iter().filter(|(name, _)| is_value(name));
        let Some((name, value)) = given.next() else { return Ok(None) };
        if given.next().is_some() {
            return Err(s3_error!(InvalidRequest, "give one checksum at most"));
        }
        let value = String::from_utf8_lossy(value.as_bytes()).into_owned();
        Ok(Some(Self { algorithm: Algorithm::of_header(name.as_str())?, value }))
    }

    pub(super) fn take_from(fields: Fields<'_>) -> Vec<Self> {
        let fields = Algorithm::ALL.into_iter().zip(fields);
        fields
            .filter_map(|(algorithm, value)| Some(Self { algorithm, value: value.take()? }))
            .collect()
    }

    pub(super) fn put_in<'a>(checksums: impl IntoIterator<Item = &'a Self>, fields: Fields<'_>) {
        for Self { algorithm, value } in checksums {
            *fields[*algorithm as usize] = Some(value.clone());
        }
    }

    pub(super) fn add_header(&self, headers: &mut HeaderMap) {
        if let Ok(value) = HeaderValue::try_from(&self.value) {
            headers.insert(self.algorithm.header(), value);
        }
    }

    pub(super) fn scheme(&self) -> Scheme {
        Scheme { algorithm: self.algorithm, composite: self.value.contains('-') }
    }

    pub(super) fn mismatch(&self) -> S3Error {
        s3_error!(BadDigest, "the {} does not match; nothing was stored", self.algorithm.name())
    }
}

/// How a file's checksum comes from its parts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Scheme {
    pub(super) algorithm: Algorithm,
    /// Whether it is a checksum of their checksums, rather than of their bytes.
    composite: bool,
}

impl Scheme {
    /// `kind` is the value of `x-amz-checksum-type`.
    pub(super) fn new(algorithm: Algorithm, kind: Option<&str>) -> S3Result<Self> {
        let composite = match kind {
            None => algorithm != Algorithm::Crc64Nvme,
            Some(dto::ChecksumType::COMPOSITE) if algorithm != Algorithm::Crc64Nvme => true,
            Some(dto::ChecksumType::FULL_OBJECT) if algorithm.crc().is_some() => false,
            Some(_) => {
                return Err(s3_error!(
                    InvalidRequest,
                    "{} has no such checksum type",
                    algorithm.name()
                ));
            }
        };
        Ok(Self { algorithm, composite })
    }

    pub(super) fn kind(self) -> &'static str {
        if self.composite { dto::ChecksumType::COMPOSITE } else { dto::ChecksumType::FULL_OBJECT }
    }

    pub(super) fn checksum_type(self) -> dto::ChecksumType {
        dto::ChecksumType::from_static(self.kind())
    }

    /// From the size and the checksums of each part, if each has one of this algorithm.
    pub(super) fn combine<'a>(
        self,
        parts: impl Iterator<Item = (u64, &'a [Checksum])>,
    ) -> Option<Checksum> {
        let Self { algorithm, composite } = self;
        let decode = |(size, checksums): (u64, &[Checksum])| {
            let own = checksums.iter().find(|checksum| checksum.algorithm == algorithm)?;
            Some((size, BASE64_STANDARD.decode(&own.value).ok()?))
        };
        let parts = parts.map(decode).collect::<Option<Vec<_>>>()?;
        let value = if composite {
            let mut hasher = Hasher::new([algorithm]);
            parts.iter().for_each(|(_, digest)| hasher.update(digest));
            format!("{}-{}", hasher.finish().pop()?.value, parts.len())
        } else {
            let (crc, width) = algorithm.crc()?;
            // The CRC of no bytes is zero for all three.
            let whole =
                parts.iter().filter(|(size, _)| *size > 0).fold(0, |whole, (size, digest)| {
                    let next = digest.iter().fold(0, |number, byte| number << 8 | u64::from(*byte));
                    checksum_combine(crc, whole, next, *size)
                });
            BASE64_STANDARD.encode(&whole.to_be_bytes()[8 - width..])
        };
        Some(Checksum { algorithm, value })
    }
}

#[derive(Default)]
pub(super) struct Hasher(ChecksumHasher);

impl Hasher {
    pub(super) fn new(algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        use s3s::crypto::Checksum;
        let mut hasher = ChecksumHasher::default();
        for algorithm in algorithms {
            match algorithm {
                Algorithm::Crc32 => hasher.crc32 = Some(Checksum::new()),
                Algorithm::Crc32c => hasher.crc32c = Some(Checksum::new()),
                Algorithm::Crc64Nvme => hasher.crc64nvme = Some(Checksum::new()),
                Algorithm::Sha1 => hasher.sha1 = Some(Checksum::new()),
                Algorithm::Sha256 => hasher.sha256 = Some(Checksum::new()),
            }
        }
        Self(hasher)
    }

    pub(super) fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub(super) fn finish(self) -> Vec<Checksum> {
        let mut sums = self.0.finalize();
        Checksum::take_from(fields!(sums))
    }
}

#[cfg(test)]
mod tests {
    use super::{Algorithm, Checksum, Hasher, Scheme};

    fn checksums(bytes: &[u8]) -> Vec<Checksum> {
        let mut hasher = Hasher::new(Algorithm::ALL);
        hasher.update(bytes);
        hasher.finish()
    }

    #[test]
    fn the_crcs_of_parts_combine_to_that_of_the_file() {
        let parts = ["a first part, ", "", "a second", ""]
            .map(|part| (part.len() as u64, checksums(part.as_bytes())));
        for whole in &checksums(b"a first part, a second")[..3] {
            let scheme = Scheme::new(whole.algorithm, Some("FULL_OBJECT")).unwrap();
            let parts = parts.iter().map(|(size, checksums)| (*size, &checksums[..]));
            assert_eq!(scheme.combine(parts).as_ref(), Some(whole));
        }
    }
}
