//! The open uploads of a bucket, and the parts of one.

use granary_protocol::UserName;
use s3s::{dto, s3_error};

use super::named;
use crate::{
    auth::Need,
    ops::multipart,
    s3::{
        call::{Answer, Call, answer, count, etag, owner, page_size, standard, time},
        checksum::{Checksum, Scheme, fields},
        extra::{PART_CHECKSUMS, SCHEME},
        list::Question,
    },
};

pub(in crate::s3) async fn list_parts(
    call: &Call,
    input: dto::ListPartsInput,
) -> Answer<dto::ListPartsOutput> {
    let upload = named(call, &input.bucket, &input.key, &input.upload_id).await?;
    let (after, limit) = (input.part_number_marker.unwrap_or(0), page_size(input.max_parts)?);
    let (begun, drafts) = upload.read(&call.node, after.try_into().unwrap_or(0), limit + 1).await?;
    let parts = drafts.iter().take(limit as usize).map(|(number, draft)| {
        let mut part = dto::Part {
            part_number: count(*number),
            size: Some(draft.file.size.cast_signed()),
            e_tag: etag(&draft.file.etag),
            last_modified: time(draft.file.modified),
            ..Default::default()
        };
        Checksum::put_in(&PART_CHECKSUMS.get(&draft.extra), fields!(part));
        part
    });
    let (parts, scheme) = (parts.collect::<Vec<_>>(), SCHEME.get(&begun.extra));
    answer(dto::ListPartsOutput {
        bucket: Some(input.bucket),
        key: Some(input.key),
        upload_id: Some(input.upload_id),
        initiator: initiator(&begun.initiator),
        owner: owner(&upload.bucket.owner),
        storage_class: standard(),
        checksum_algorithm: scheme.map(|scheme| scheme.algorithm.name().into()),
        checksum_type: scheme.map(Scheme::checksum_type),
        max_parts: count(limit),
        part_number_marker: Some(after),
        next_part_number_marker: parts.last().and_then(|part| part.part_number),
        is_truncated: Some(limit > 0 && drafts.len() > parts.len()),
        parts: Some(parts),
        ..Default::default()
    })
}

pub(in crate::s3) async fn list_uploads(
    call: &Call,
    input: dto::ListMultipartUploadsInput,
) -> Answer<dto::ListMultipartUploadsOutput> {
    let bucket = call.bucket(&input.bucket, Need::Own).await?;
    let names = [&input.prefix, &input.delimiter, &input.key_marker].map(Option::as_deref);
    let question = Question::new(names, input.max_uploads, input.encoding_type.as_ref())?;
    let after_id =
        input.upload_id_marker.as_deref().filter(|id| !id.is_empty()).map(str::parse).transpose();
    let after_id = after_id
        .map_err(|_| s3_error!(InvalidArgument, "upload-id-marker is not an upload's id"))?;
    let page = multipart::list(&call.node, &bucket, &question.query, after_id).await?;
    let uploads = page.uploads.iter().map(|upload| {
        let scheme = SCHEME.get(&upload.extra);
        dto::MultipartUpload {
            key: question.show(upload.key.as_str()),
            upload_id: Some(upload.id.to_string()),
            initiated: time(upload.created),
            initiator: initiator(&upload.initiator),
            owner: owner(&bucket.owner),
            storage_class: standard(),
            checksum_algorithm: scheme.map(|scheme| scheme.algorithm.name().into()),
            checksum_type: scheme.map(Scheme::checksum_type),
        }
    });
    answer(dto::ListMultipartUploadsOutput {
        bucket: Some(input.bucket),
        prefix: question.show(&question.query.prefix),
        delimiter: question.delimiter(),
        key_marker: question.show(&question.query.after),
        upload_id_marker: Some(input.upload_id_marker.unwrap_or_default()),
        max_uploads: question.limit(),
        encoding_type: input.encoding_type,
        uploads: Some(uploads.collect()),
        common_prefixes: question.prefixes(&page.prefixes),
        is_truncated: Some(page.next.is_some()),
        next_key_marker: page.next.as_ref().and_then(|(key, _)| question.show(key)),
        next_upload_id_marker: page
            .next
            .map(|(_, id)| id.map(|id| id.to_string()).unwrap_or_default()),
        ..Default::default()
    })
}

fn initiator(user: &UserName) -> Option<dto::Initiator> {
    owner(user).map(|dto::Owner { display_name, id }| dto::Initiator { display_name, id })
}
