//! Making, changing and removing buckets.

use std::sync::Arc;

use granary_catalog::{Bucket, Refusal, Usage};
use granary_protocol::{
    BucketName, Code, UserName,
    api::{self, BucketChange},
};

use crate::{
    auth::{Account, Need},
    error::{Error, Result},
    node::Node,
};

const TRIES: usize = 5;

/// Whether the bucket has to be there already.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expect {
    Either,
    New,
    Existing,
}

pub(crate) async fn list(node: &Node, account: &Account) -> Result<Vec<api::Bucket>> {
    node.lease.contact().await?;
    Ok(node.catalog.buckets(account.scope(), None).await?.into_iter().map(describe).collect())
}

pub(crate) async fn show(node: &Node, account: &Account, name: &BucketName) -> Result<api::Bucket> {
    account.bucket(node, name, Need::Read).await?;
    node.lease.contact().await?;
    Ok(describe(node.catalog.buckets(None, Some(name)).await?.pop().ok_or(Refusal::NoSuchBucket)?))
}

/// Also says whether the bucket is new.
pub(crate) async fn save(
    node: &Arc<Node>,
    account: &Account,
    name: &BucketName,
    change: &BucketChange,
    expect: Expect,
) -> Result<(api::Bucket, bool)> {
    let mut tries = 0;
    loop {
        tries += 1;
        let (old, usage) = as_it_is(node, account, name, expect).await?;
        let mut new = changed(account, &old, change)?;
        let replan = usage.files > 0
            && (new.policy, new.min_copies, &new.settings)
                != (old.policy, old.min_copies, &old.settings);
        let owner = new.owner.clone();
        let saved = super::change(node, async move |node| {
            let notice = node.catalog.save_bucket(&mut new, replan).await?;
            Ok((new, notice))
        });
        return match saved.await {
            Ok(new) => Ok((describe((new, usage)), old.revision == 0)),
            Err(error) if error.code == Code::Conflict && tries < TRIES => continue,
            Err(error) if error.code == Code::NotFound => {
                Err(Error::new(Code::NotFound, format!("there is no user {owner}")))
            }
            Err(error) => Err(error),
        };
    }
}

pub(crate) async fn remove(node: &Arc<Node>, account: &Account, name: &BucketName) -> Result<()> {
    let bucket = account.bucket(node, name, Need::Own).await?;
    super::change(node, async move |node| Ok(((), node.catalog.remove_bucket(&bucket).await?)))
        .await
}

/// The bucket that a change starts from, which is a blank one if there is none.
pub(super) async fn as_it_is(
    node: &Node,
    account: &Account,
    name: &BucketName,
    expect: Expect,
) -> Result<(Bucket, Usage)> {
    Ok(match (node.catalog.buckets(None, Some(name)).await?.pop(), expect) {
        (Some((old, _)), _) if !account.acts_for(&old.owner) => {
            return Err(Error::new(
                Code::Forbidden,
                format!("the bucket {name} belongs to another user"),
            ));
        }
        (Some(_), Expect::New) => {
            return Err(Error::new(
                Code::AlreadyExists,
                format!("the bucket {name} exists already"),
            ));
        }
        (None, Expect::Existing) => return Err(Refusal::NoSuchBucket.into()),
        (Some(found), _) => found,
        (None, _) => (blank(node, &account.user, name), Usage::default()),
    })
}

pub(super) fn blank(node: &Node, owner: &UserName, name: &BucketName) -> Bucket {
    Bucket {
        name: name.clone(),
        owner: owner.clone(),
        created: node.clock.now(),
        revision: 0,
        public: false,
        quota: None,
        min_copies: node.settings.min_copies,
        policy: Default::default(),
        settings: Default::default(),
        extra: Default::default(),
    }
}

pub(super) fn changed(account: &Account, old: &Bucket, change: &BucketChange) -> Result<Bucket> {
    if let Some(field) = change.unknown.keys().next() {
        return Err(Error::invalid(format!("a bucket has no setting {field:?}")));
    }
    let new = Bucket {
        owner: change.owner.clone().unwrap_or_else(|| old.owner.clone()),
        public: change.public.unwrap_or(old.public),
        quota: change.quota.unwrap_or(old.quota),
        min_copies: change.min_copies.unwrap_or(old.min_copies),
        policy: change.policy.unwrap_or(old.policy),
        settings: change.settings.clone().or(old.settings.clone()),
        ..old.clone()
    };
    super::policy_settings::check(old, &new)?;
    if new.quota.is_some_and(|quota| i64::try_from(quota).is_err()) {
        return Err(Error::invalid("`quota` is too large; give null for none"));
    }
    if new.owner != old.owner {
        account.require_admin("give a bucket another owner")?;
    }
    if new.quota.unwrap_or(u64::MAX) > old.quota.unwrap_or(u64::MAX) {
        account.require_admin("raise a quota")?;
    }
    Ok(new)
}

pub(super) fn describe((bucket, usage): (Bucket, Usage)) -> api::Bucket {
    let Bucket { name, owner, created, public, quota, min_copies, policy, settings, .. } = bucket;
    api::Bucket {
        name,
        owner,
        public,
        policy,
        min_copies,
        quota,
        created,
        used: usage.bytes,
        files: usage.files,
        settings,
    }
}
