//! What an object is made of, without its bytes.

use granary_catalog::Version;
use s3s::{S3Result, dto};

use super::{
    amend::BareEtag,
    call::{Answer, Call, answer, count, etag, page_size, standard, time},
    checksum::{Checksum, fields},
    extra::{CHECKSUM, PARTS},
};
use crate::auth::Need;

pub(super) async fn get(
    call: &Call,
    input: dto::GetObjectAttributesInput,
) -> Answer<dto::GetObjectAttributesOutput> {
    let bucket = call.bucket(&input.bucket, Need::Read).await?;
    let version = call.object(bucket, &input.key, input.version_id.as_deref()).await?.version;
    let wants = |wanted: &str| {
        let mut names = input.object_attributes.iter().flat_map(|list| list.as_str().split(','));
        names.any(|name| name.trim() == wanted)
    };
    let checksum = CHECKSUM.get(&version.extra).map(|checksum| {
        let mut shown = dto::Checksum {
            checksum_type: Some(checksum.scheme().checksum_type()),
            ..Default::default()
        };
        Checksum::put_in([&checksum], fields!(shown));
        shown
    });
    let mut response = answer(dto::GetObjectAttributesOutput {
        last_modified: time(version.file.modified),
        e_tag: etag(&version.file.etag).filter(|_| wants("ETag")),
        object_size: wants("ObjectSize").then_some(version.file.size.cast_signed()),
        storage_class: standard().filter(|_| wants("StorageClass")),
        checksum: checksum.filter(|_| wants("Checksum")),
        object_parts: if wants("ObjectParts") { parts(&version, &input)? } else { None },
        ..Default::default()
    })?;
    response.extensions.insert(BareEtag);
    Ok(response)
}

fn parts(
    version: &Version,
    input: &dto::GetObjectAttributesInput,
) -> S3Result<Option<dto::GetObjectAttributesParts>> {
    let (digests, limit) = (PARTS.get(&version.extra), page_size(input.max_parts)?);
    let after = input.part_number_marker.unwrap_or(0);
    let mut rest =
        (1..).zip(version.parts.iter().zip(&digests)).filter(|(number, _)| *number > after);
    let page = rest.by_ref().take(limit as usize).map(|(number, (part, digests))| {
        let mut shown = dto::ObjectPart {
            part_number: Some(number),
            size: Some(part.size.cast_signed()),
            ..Default::default()
        };
        Checksum::put_in(&digests.checksum, fields!(shown));
        shown
    });
    let page: Vec<_> = page.collect();
    Ok((!digests.is_empty()).then(|| dto::GetObjectAttributesParts {
        total_parts_count: count(digests.len()),
        max_parts: count(limit),
        part_number_marker: Some(after),
        next_part_number_marker: page.last().and_then(|part| part.part_number),
        is_truncated: Some(rest.next().is_some()),
        parts: Some(page),
    }))
}
