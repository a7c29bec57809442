//! Multipart uploads.

mod complete;
mod list;
mod part;

pub(super) use complete::complete;
use granary_catalog::Refusal;
pub(super) use list::{list_parts, list_uploads};
pub(super) use part::{copy_part, upload_part};
use s3s::{S3Result, dto, s3_error};

use super::{
    call::{self, Answer, Call, answer},
    checksum::{Algorithm, Scheme},
    extra::SCHEME,
    put::attributes,
    unsupported::check_object_acl,
};
use crate::{
    auth::Need,
    error::Error,
    ops::multipart::{Upload, begin},
};

const MAX_PARTS: u32 = 10_000;
const CHECKSUM_TYPE: &str = "x-amz-checksum-type";

pub(super) async fn create(
    call: &Call,
    input: dto::CreateMultipartUploadInput,
) -> Answer<dto::CreateMultipartUploadOutput> {
    let (bucket, key) = (call.bucket(&input.bucket, Need::Own).await?, call::key(&input.key)?);
    check_object_acl(call, &bucket)?;
    let scheme = match (Algorithm::requested(&call.headers)?, call.header(CHECKSUM_TYPE)) {
        (Some(algorithm), kind) => Some(Scheme::new(algorithm, kind)?),
        (None, None) => None,
        (None, Some(_)) => {
            return Err(s3_error!(InvalidRequest, "a checksum type needs an algorithm"));
        }
    };
    let mut attributes = attributes(call, input.metadata)?;
    SCHEME.set(&mut attributes.extra, &scheme);
    let id = begin(&call.node, call.actor.account()?, &bucket, key, attributes).await?;
    answer(dto::CreateMultipartUploadOutput {
        bucket: Some(input.bucket),
        key: Some(input.key),
        upload_id: Some(id.to_string()),
        checksum_algorithm: scheme.map(|scheme| scheme.algorithm.name().into()),
        checksum_type: scheme.map(Scheme::checksum_type),
        ..Default::default()
    })
}

pub(super) async fn abort(
    call: &Call,
    input: dto::AbortMultipartUploadInput,
) -> Answer<dto::AbortMultipartUploadOutput> {
    named(call, &input.bucket, &input.key, &input.upload_id).await?.abort(&call.node).await?;
    answer(Default::default())
}

async fn named(call: &Call, bucket: &str, key: &str, id: &str) -> S3Result<Upload> {
    let (bucket, key) = (call.bucket(bucket, Need::Own).await?, call::key(key)?);
    Ok(Upload { bucket, key, id: id.parse().map_err(|_| Error::from(Refusal::NoSuchUpload))? })
}

fn part_number(number: i32) -> S3Result<u32> {
    let number = u32::try_from(number).ok().filter(|number| (1..=MAX_PARTS).contains(number));
    number.ok_or_else(|| s3_error!(InvalidArgument, "parts are numbered from 1 to {MAX_PARTS}"))
}
