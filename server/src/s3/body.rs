//! Taking in a body, and holding it to everything that the request says of it.

use std::sync::Arc;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use granary_protocol::Md5;
use http::StatusCode;
use md5::Digest;
use parking_lot::Mutex;
use s3s::{S3Error, S3Result, StdError, dto::StreamingBlob, s3_error};

use super::{
    call::{Call, text},
    checksum::{Algorithm, Checksum, Hasher},
    error::custom,
};
use crate::{
    error::Result,
    node::Node,
    ops::upload::{self, Incoming, Received},
};

/// What a request says of its body.
pub(super) struct Claims {
    pub(super) length: Option<u64>,
    md5: Option<Md5>,
    checksum: Option<Checksum>,
    /// That of a checksum that is to follow the body.
    trailer: Option<Algorithm>,
}

impl Claims {
    /// `length` is that of the decoded body.
    pub(super) fn of(call: &Call, length: Option<i64>) -> S3Result<Self> {
        let md5 = call.headers.get("content-md5").map(|value| {
            let bytes = BASE64_STANDARD.decode(value).ok().and_then(|bytes| bytes.try_into().ok());
            bytes.map(Md5::from_bytes).ok_or_else(|| {
                s3_error!(InvalidDigest, "Content-MD5 is not an MD5 digest in base64")
            })
        });
        let checksum = Checksum::in_headers(&call.headers)?;
        let trailer = call.header("x-amz-trailer").map(Algorithm::of_header).transpose()?;
        if checksum.is_some() && trailer.is_some() {
            return Err(s3_error!(
                InvalidRequest,
                "give a checksum as a header or as a trailer, not both"
            ));
        }
        // Over HTTPS the AWS clients send no other length.
        let decoded = call.header("x-amz-decoded-content-length");
        if decoded.is_some() && call.trailers.is_none() {
            return Err(s3_error!(
                InvalidRequest,
                "an aws-chunked body needs a STREAMING- value in x-amz-content-sha256"
            ));
        }
        let length = length.and_then(|length| length.try_into().ok());
        let length = length.or_else(|| decoded?.parse().ok());
        Ok(Self { length, md5: md5.transpose()?, checksum, trailer })
    }

    pub(super) fn algorithm(&self) -> Option<Algorithm> {
        self.checksum.as_ref().map(|checksum| checksum.algorithm).or(self.trailer)
    }

    /// Stores the body, and returns those of its checksums that are claimed or `wanted`.
    pub(super) async fn receive(
        self,
        call: &Call,
        body: Option<StreamingBlob>,
        wanted: Option<Algorithm>,
        allowance: u64,
    ) -> S3Result<(Received, Vec<Checksum>)> {
        let Self { length, md5, .. } = self;
        let (bytes, caller) = (decoded(call, body, length), Some(call.caller.clone()));
        let incoming = Incoming { bytes, length, md5, blake3: None, caller };
        let hasher = Hasher::new(wanted.into_iter().chain(self.algorithm()));
        let (received, checksums) = store(&call.node, incoming, hasher, allowance).await?;
        self.verify(call, &checksums)?;
        Ok((received, checksums))
    }

    fn verify(self, call: &Call, actual: &[Checksum]) -> S3Result<()> {
        let trailing = self.trailer.map(|algorithm| {
            let trailers =
                call.trailers.as_ref().and_then(|trailers| trailers.take()).unwrap_or_default();
            let missing = || {
                custom(
                    "MalformedTrailerError",
                    StatusCode::BAD_REQUEST,
                    "the declared trailer is missing",
                )
            };
            let value = text(&trailers, algorithm.header()).ok_or_else(missing)?.to_owned();
            Ok::<_, S3Error>(Checksum { algorithm, value })
        });
        match self.checksum.or(trailing.transpose()?) {
            Some(claimed) if !actual.contains(&claimed) => Err(claimed.mismatch()),
            _ => Ok(()),
        }
    }
}

/// Stores bytes as a new blob, and hashes them on the way.
pub(super) async fn store(
    node: &Arc<Node>,
    incoming: Incoming,
    hasher: Hasher,
    allowance: u64,
) -> Result<(Received, Vec<Checksum>)> {
    let hasher = Arc::new(Mutex::new(hasher));
    let tap = hasher.clone();
    let bytes = incoming.bytes.inspect_ok(move |chunk| tap.lock().update(chunk)).boxed();
    let received = upload::receive(node, Incoming { bytes, ..incoming }, allowance).await?;
    let hasher = std::mem::take(&mut *hasher.lock());
    Ok((received, hasher.finish()))
}

/// Checks the digests of the XML that has been read.
pub(super) fn verify_document(call: &Call) -> S3Result<()> {
    let (claims, document) = (Claims::of(call, None)?, call.wire.take_document());
    let md5 = || document.iter().fold(md5::Md5::new(), md5::Md5::chain_update).finalize();
    if claims.md5.is_some_and(|claimed| claimed != Md5::from_bytes(md5().into())) {
        return Err(s3_error!(BadDigest, "the body does not match its Content-MD5"));
    }
    let mut hasher = Hasher::new(claims.algorithm());
    document.iter().for_each(|chunk| hasher.update(chunk));
    claims.verify(call, &hasher.finish())
}

fn decoded(
    call: &Call,
    body: Option<StreamingBlob>,
    length: Option<u64>,
) -> BoxStream<'static, Result<Bytes>> {
    let (wire, mut left) = (call.wire.clone(), length.unwrap_or(u64::MAX));
    let check = move |chunk: Result<Bytes, StdError>| {
        let chunk = chunk.map_err(|error| wire.fail(undecodable(&error)))?;
        wire.drained();
        let too_long =
            || wire.fail(s3_error!(IncompleteBody, "the body is longer than it was said to be"));
        left = left.checked_sub(chunk.len() as u64).ok_or_else(too_long)?;
        Ok(chunk)
    };
    body.unwrap_or_else(|| s3s::Body::empty().into()).map(check).boxed()
}

/// The library keeps its decoders' error types to itself, so only their text tells them apart.
fn undecodable(error: &StdError) -> S3Error {
    let text = format!("{error:?}");
    if text.contains("SignatureMismatch") {
        s3_error!(SignatureDoesNotMatch, "a chunk does not match its signature")
    } else if text.contains("Sha256Mismatch") {
        custom(
            "XAmzContentSHA256Mismatch",
            StatusCode::BAD_REQUEST,
            "the body does not match x-amz-content-sha256",
        )
    } else {
        s3_error!(IncompleteBody, "the body is cut short or wrongly encoded")
    }
}
