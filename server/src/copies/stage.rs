//! Writing a new blob, which is staged until its upload is committed or given up.

use std::pin::pin;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use granary_protocol::{BlobId, Code, api::Part};

use super::reserve;
use crate::{
    error::{Error, Result},
    node::Node,
};

/// Returns once the blob is fsynced. With a `length`, a lack of room shows before any byte is read.
pub(crate) async fn stage(
    node: &Node,
    blob: BlobId,
    length: Option<u64>,
    bytes: impl Stream<Item = Result<Bytes>>,
) -> Result<Part> {
    let mut reservation = reserve(node, length.unwrap_or(0), None).await?;
    let (mut writer, mut bytes, mut size) = (node.store.writer(blob, length), pin!(bytes), 0);
    while let Some(chunk) = bytes.try_next().await? {
        size += chunk.len() as u64;
        if size > reservation.bytes() {
            reservation.absorb(reserve(node, size - reservation.bytes(), None).await?);
        }
        writer.write(chunk).await?;
    }
    if length.is_some_and(|length| length != size) {
        return Err(Error::new(
            Code::IncompleteBody,
            "the body is not as long as it was said to be",
        ));
    }
    let part = writer.finish().await?;
    node.copies.staged.lock().insert(blob, reservation);
    Ok(part)
}
