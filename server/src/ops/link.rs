//! Following a share link.

use std::{ops::Range, sync::Arc, time::Duration};

use futures_util::{StreamExt, TryStreamExt};
use granary_catalog::{Bucket, Claim, Refusal, Share, Target};
use granary_protocol::{
    Blake3, Code, Key, ShareId,
    api::{ListQuery, Listing},
};

use super::{
    download::{Content, download},
    find::{Found, no_such_file},
    list::list,
};
use crate::{
    auth::verify_password,
    error::{Error, Result},
    net::Caller,
    node::Node,
};

/// A link that is in force, but may yet want its password.
#[derive(Debug)]
pub(crate) struct Locked(Link);

/// A link that its visitor may use.
#[derive(Debug, Clone)]
pub(crate) struct Link {
    pub(crate) share: Arc<Share>,
    pub(crate) bucket: Arc<Bucket>,
}

pub(crate) fn no_such_link() -> Error {
    Error::new(Code::NotFound, "there is no such link")
}

pub(crate) async fn follow(node: &Node, id: &str) -> Result<Locked> {
    let id: ShareId = id.parse().map_err(|_| no_such_link())?;
    let share = node.view.share(id).await?.ok_or_else(no_such_link)?;
    if share.revoked {
        return Err(Error::new(Code::LinkRevoked, "this link has been revoked"));
    }
    if share.expires.is_some_and(|end| end <= node.clock.now()) {
        return Err(Error::new(Code::LinkExpired, "this link has expired"));
    }
    let bucket = node.view.bucket(share.bucket.clone()).await?;
    let bucket =
        bucket.filter(|bucket| bucket.created == share.bucket_created).ok_or_else(no_such_link)?;
    Ok(Locked(Link { share, bucket }))
}

impl Locked {
    /// Lets in a visitor who has one of the link's own [passes](Link::pass).
    pub(crate) fn admit<'a>(
        self,
        node: &Node,
        mut passes: impl Iterator<Item = &'a str>,
    ) -> Result<Link, Self> {
        let id = self.0.share.id;
        let admitted =
            passes.any(|pass| node.keys.link.honours(pass, &[id.as_bytes()], node.clock.now()));
        if admitted { Ok(self.0) } else { Err(self) }
    }

    pub(crate) async fn unlock(
        self,
        node: &Node,
        caller: &Caller,
        password: Option<&str>,
    ) -> Result<Link> {
        match (&self.0.share.password_hash, password) {
            (None, _) => Ok(self.0),
            (Some(hash), Some(password)) => {
                verify_password(node, caller, self.0.share.id, password, hash).await?;
                Ok(self.0)
            }
            (Some(_), None) => {
                Err(Error::new(Code::PasswordRequired, "this link needs a password"))
            }
        }
    }
}

impl Link {
    /// What stands in for the password, if there is one, for a while and on any node.
    pub(crate) fn pass(&self, node: &Node, lifetime: Duration) -> Option<String> {
        let seal = || node.keys.link.seal(&[self.share.id.as_bytes()], node.clock.now() + lifetime);
        self.share.password_hash.is_some().then(seal)
    }

    /// What to call the folder at `prefix` below the link.
    pub(crate) fn folder_name<'a>(&'a self, prefix: &'a str) -> &'a str {
        let top = match &self.share.target {
            Target::Folder(folder) => folder.as_str(),
            Target::File(_) => "",
        };
        let mut names = prefix.rsplit('/').chain(top.rsplit('/'));
        names.find(|name| !name.is_empty()).unwrap_or(self.bucket.name.as_str())
    }

    /// The key that a path below the link leads to, or nothing for a shared folder itself.
    pub(crate) fn key(&self, path: Option<&str>) -> Result<Option<Key>> {
        match (&self.share.target, path) {
            (Target::File(key), None) => Ok(Some(key.clone())),
            (Target::File(_), Some(_)) => Err(no_such_file()),
            (Target::Folder(_), None) => Ok(None),
            (Target::Folder(folder), Some(path)) => {
                format!("{folder}{path}").parse().map(Some).map_err(|_| no_such_file())
            }
        }
    }

    /// A page of a shared folder, with everything relative to it.
    pub(crate) async fn list(&self, node: &Node, query: &ListQuery) -> Result<Listing> {
        let Target::Folder(folder) = &self.share.target else { return Err(no_such_file()) };
        // This also passes over a marker with the folder's own name, which has none within it.
        let after = format!("{folder}{}", query.after);
        let query =
            ListQuery { prefix: format!("{folder}{}", query.prefix), after, ..query.clone() };
        let Listing { files, prefixes, next } = list(node, &self.bucket, &query).await?;
        let relative = |name: &str| name.strip_prefix(folder).unwrap_or(name).to_owned();
        let file = |file: granary_protocol::api::File| {
            Some(granary_protocol::api::File {
                key: relative(file.key.as_str()).parse().ok()?,
                ..file
            })
        };
        Ok(Listing {
            files: files.into_iter().filter_map(file).collect(),
            prefixes: prefixes.iter().map(|prefix| relative(prefix)).collect(),
            next: next.as_deref().map(relative),
        })
    }

    /// Whether another node would admit the visitor without what this one was shown or has counted.
    pub(crate) fn may_redirect(&self) -> bool {
        self.share.password_hash.is_none() && self.share.max_downloads.is_none()
    }

    /// Refuses a visitor for whom the link is used up. It counts nothing.
    pub(crate) async fn check_cap(&self, node: &Node, name: &str, caller: &Caller) -> Result<()> {
        let Some(cap) = self.share.max_downloads else { return Ok(()) };
        node.lease.contact().await?;
        let open = node.catalog.may_claim(self.claim(node, name, caller), cap).await?;
        if open { Ok(()) } else { Err(Refusal::LinkUsedUp.into()) }
    }

    /// Downloads through the link. With a cap, the ranges and resumes of one client count once.
    pub(crate) async fn download(
        &self,
        node: &Arc<Node>,
        found: &Found,
        range: Range<u64>,
        caller: &Caller,
    ) -> Result<Content> {
        let (file, resumes) = (&found.version.file, range.start > 0);
        let Some(claim) = self.count(node, file.key.as_str(), caller, resumes).await? else {
            return download(node, found, range, Some(caller)).await;
        };
        let content = download(node, found, range.clone(), Some(caller)).await?;
        if range.end < file.size {
            return Ok(content);
        }
        // Before the last byte, so that a client who has the file cannot start it again.
        let (node, mut left) = (node.clone(), range.end - range.start);
        if let Content::All(_) = content {
            node.catalog.finish_claim(claim).await?;
            return Ok(content);
        }
        let finish = move |chunk: bytes::Bytes| {
            left = left.saturating_sub(chunk.len() as u64);
            let last = (left == 0).then(|| node.clone());
            async move {
                if let Some(node) = last {
                    node.catalog.finish_claim(claim).await?;
                }
                Ok(chunk)
            }
        };
        Ok(Content::Stream(content.into_stream().and_then(finish).boxed()))
    }

    /// Counts a download of `name` against the cap, if there is one.
    pub(super) async fn count(
        &self,
        node: &Node,
        name: &str,
        caller: &Caller,
        resumes: bool,
    ) -> Result<Option<Claim>> {
        let Some(cap) = self.share.max_downloads else { return Ok(None) };
        let claim = self.claim(node, name, caller);
        node.lease.contact().await?;
        node.catalog.claim(claim, cap, resumes).await?;
        Ok(Some(claim))
    }

    fn claim(&self, node: &Node, name: &str, caller: &Caller) -> Claim {
        let client = node.keys.client.sign(&[
            self.share.id.as_bytes(),
            name.as_bytes(),
            caller.ip().to_string().as_bytes(),
        ]);
        Claim { share: self.share.id, client: Blake3::from_bytes(client.into()) }
    }
}
