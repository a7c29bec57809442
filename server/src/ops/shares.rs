//! Making, listing and revoking share links.

use std::sync::Arc;

use granary_catalog::{Share, Target};
use granary_protocol::{
    Key, ShareId,
    api::{self, NewShare},
};

use super::{find::find, link::no_such_link, tokens::expiry};
use crate::{
    auth::{Account, Need, hash_password},
    error::{Error, Result},
    node::Node,
};

const MAX_PASSWORD_BYTES: usize = 1024;

/// `base` is the URL that the user reaches the site by, with no slash at its end.
pub(crate) async fn create(
    node: &Arc<Node>,
    account: &Account,
    request: NewShare,
    base: &str,
) -> Result<api::Share> {
    let bucket = account.bucket(node, &request.bucket, Need::Own).await?;
    let target = match (request.key, request.prefix) {
        (Some(key), None) => {
            Target::File(find(node, bucket.clone(), &key, None).await.map(|_| key)?)
        }
        (None, Some(prefix)) if prefix.is_empty() => Target::Folder(prefix),
        // Without its slash, `trip` would share `trip-secrets` too.
        (None, Some(prefix)) => {
            let folder: Key =
                format!("{}/", prefix.strip_suffix('/').unwrap_or(&prefix)).parse()?;
            Target::Folder(folder.to_string())
        }
        _ => return Err(Error::invalid("give either `key` or `prefix`")),
    };
    if request.max_downloads == Some(0) {
        return Err(Error::invalid("`max_downloads` must be 1 or more"));
    }
    let password_hash = match request.password {
        Some(password) if (1..=MAX_PASSWORD_BYTES).contains(&password.len()) => {
            Some(hash_password(password).await?)
        }
        Some(_) => {
            return Err(Error::invalid(format!(
                "`password` must have 1 to {MAX_PASSWORD_BYTES} bytes"
            )));
        }
        None => None,
    };
    let share = Share {
        id: ShareId::random(),
        owner: account.user.clone(),
        bucket: bucket.name.clone(),
        bucket_created: bucket.created,
        target,
        created: node.clock.now(),
        expires: expiry(node, request.expires_in)?,
        password_hash,
        max_downloads: request.max_downloads,
        revoked: false,
    };
    let described = describe(share.clone(), 0, base);
    super::change(node, async move |node| {
        let notice = node.catalog.add_share(&bucket, &share).await?;
        node.wake.reviewer.notify_one();
        Ok((described, notice))
    })
    .await
}

pub(crate) async fn list(node: &Node, account: &Account, base: &str) -> Result<Vec<api::Share>> {
    node.lease.contact().await?;
    let shares = node.catalog.shares(account.scope()).await?;
    Ok(shares.into_iter().map(|(share, downloads)| describe(share, downloads, base)).collect())
}

/// Whoever made a link may revoke it, and so may the owner of its bucket.
pub(crate) async fn revoke(node: &Arc<Node>, account: &Account, id: ShareId) -> Result<()> {
    let share = node.view.share(id).await?.ok_or_else(no_such_link)?;
    if !account.acts_for(&share.owner) {
        account.bucket(node, &share.bucket, Need::Own).await?;
    }
    super::change(node, async move |node| Ok(((), node.catalog.revoke_share(id).await?))).await
}

fn describe(share: Share, downloads: u32, base: &str) -> api::Share {
    let Share { id, owner, bucket, target, created, expires, password_hash, max_downloads, .. } =
        share;
    let (key, prefix) = match target {
        Target::File(key) => (Some(key), None),
        Target::Folder(prefix) => (None, Some(prefix)),
    };
    let (url, has_password) = (format!("{base}/s/{id}"), password_hash.is_some());
    api::Share {
        id,
        url,
        bucket,
        key,
        prefix,
        owner,
        created,
        expires,
        has_password,
        max_downloads,
        downloads,
    }
}
