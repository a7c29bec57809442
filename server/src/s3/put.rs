//! Storing an object, and what the other ways of making one have in common with it.

use granary_catalog::Bucket;
use granary_protocol::{Code, Key};
use http::HeaderMap;
use s3s::{S3Error, S3Response, S3Result, dto, s3_error};

use super::{
    body::Claims,
    call::{Answer, Call, key},
    checksum::Algorithm,
    extra::{CHECKSUM, HEADERS, TAGS, Texts},
    tags,
    unsupported::check_object_acl,
};
use crate::{
    auth::Need,
    error::Error,
    http::{files::condition, identify},
    ops::{
        commit::commit,
        find::no_such_file,
        upload::{Attributes, admit},
    },
};

/// The headers that are stored with an object and sent with it again, besides its type.
pub(super) const STANDARD_HEADERS: [&str; 5] =
    ["cache-control", "content-disposition", "content-encoding", "content-language", "expires"];
const MAX_HEADER_BYTES: usize = 8 << 10;

pub(super) async fn put(call: &Call, input: dto::PutObjectInput) -> Answer<dto::PutObjectOutput> {
    let (node, bucket, key) =
        (&call.node, call.bucket(&input.bucket, Need::Own).await?, key(&input.key)?);
    check_object_acl(call, &bucket)?;
    let (mut attributes, condition) = (attributes(call, input.metadata)?, condition(&call.headers));
    let claims = Claims::of(call, input.content_length)?;
    let algorithm = claims.algorithm().or(Algorithm::requested(&call.headers)?);
    let allowance = match admit(node, &bucket, &key, &condition, claims.length).await {
        Ok(allowance) => allowance,
        Err(error) => return Err(refusal(call, &bucket, &key, error).await),
    };

    let (received, mut checksums) = claims.receive(call, input.body, algorithm, allowance).await?;
    let checksum = checksums.pop();
    CHECKSUM.set(&mut attributes.extra, &checksum);
    let version =
        attributes.into_version(node, &bucket, key.clone(), vec![received.part], received.md5);
    let file = match commit(node, bucket.clone(), version, vec![received], condition).await {
        Ok(saved) => saved.version.file,
        Err(error) => return Err(refusal(call, &bucket, &key, error).await),
    };

    let mut headers = HeaderMap::new();
    identify(node, &file, &mut headers);
    checksum.iter().for_each(|checksum| checksum.add_header(&mut headers));
    let checksum_type = checksum.map(|checksum| checksum.scheme().checksum_type());
    Ok(S3Response::with_headers(
        dto::PutObjectOutput { checksum_type, ..Default::default() },
        headers,
    ))
}

/// What a request wants kept with an object.
pub(super) fn attributes(call: &Call, metadata: Option<dto::Metadata>) -> S3Result<Attributes> {
    let stored = |name: &str| {
        let value = call.header(name)?;
        let value =
            if name == "content-encoding" { without_aws_chunked(value) } else { value.to_owned() };
        (!value.is_empty()).then(|| (name.to_owned(), value))
    };
    let headers: Texts = STANDARD_HEADERS.into_iter().filter_map(stored).collect();
    if headers.values().map(String::len).sum::<usize>() > MAX_HEADER_BYTES {
        return Err(s3_error!(
            MetadataTooLarge,
            "stored headers may take {MAX_HEADER_BYTES} bytes at most"
        ));
    }
    let mut attributes = Attributes {
        content_type: call.header("content-type").map(str::to_owned),
        metadata: metadata.into_iter().flatten().collect(),
        ..Default::default()
    };
    attributes.check().map_err(|error| s3_error!(MetadataTooLarge, "{}", error.detail))?;
    HEADERS.set(&mut attributes.extra, &headers);
    TAGS.set(&mut attributes.extra, &tags::in_header(call)?);
    Ok(attributes)
}

/// That encoding belongs to the upload, not to the object.
fn without_aws_chunked(encodings: &str) -> String {
    let kept: Vec<_> = encodings
        .split(',')
        .filter(|name| !name.trim().eq_ignore_ascii_case("aws-chunked"))
        .collect();
    kept.join(",").trim().to_owned()
}

/// Why a write failed. S3 answers `If-Match` on a free name with 404, not 412.
pub(super) async fn refusal(call: &Call, bucket: &Bucket, key: &Key, error: Error) -> S3Error {
    let is_missing = error.code == Code::PreconditionFailed
        && call.headers.contains_key("if-match")
        && matches!(call.node.view.file(&bucket.name, key).await, Ok(None));
    if is_missing { no_such_file() } else { error }.into()
}
