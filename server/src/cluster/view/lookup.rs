//! Finding a record: in memory, in the ledger, and last in the catalog.

use std::{
    slice,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use granary_catalog::{Bucket, Located, Record, Replica, Share, StoredToken, Subject, Version};
use granary_protocol::{BucketName, Code, Key, ShareId, TokenId, UserName, api::User};
use tokio::time::timeout;

use super::View;
use crate::{
    cluster::Standing,
    error::{Error, Result},
};

/// How long a node without a lease tries the catalog anyway.
const CUT_OFF_PATIENCE: Duration = Duration::from_secs(2);

macro_rules! lookups {
    ($($name:ident($id:ty) -> $kind:ident($record:ty);)+) => {$(
        pub(crate) async fn $name(&self, id: $id) -> Result<Option<Arc<$record>>> {
            let subject = Subject::$kind(id);
            let ask = async || Ok(self.catalog.records(slice::from_ref(&subject)).await?.pop());
            Ok(match self.find(&subject, ask).await? {
                Some(Record::$kind(record)) => Some(record),
                _ => None,
            })
        }
    )+};
}

/// How things stood when a request began.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Outset {
    standing: Standing,
    doubted_reads: u64,
}

impl View {
    /// To be taken before the view is read: a lease gained later says nothing of that.
    pub(crate) fn outset(&self) -> Outset {
        let doubted_reads = self.doubted_reads.load(Ordering::SeqCst);
        Outset { standing: self.lease.standing(), doubted_reads }
    }

    /// Whether all that was read since `outset` was current then.
    pub(crate) fn standing_since(&self, outset: Outset) -> Standing {
        if outset.doubted_reads == self.doubted_reads.load(Ordering::SeqCst) {
            return outset.standing;
        }
        match outset.standing {
            Standing::Current => Standing::Stale(self.lease.age().unwrap_or_default()),
            stale => stale,
        }
    }

    lookups! {
        bucket(BucketName) -> Bucket(Bucket);
        token(TokenId) -> Token(StoredToken);
        user(UserName) -> User(User);
        share(ShareId) -> Share(Share);
    }

    /// The current version of a file, and its copies if the catalog had to be asked.
    pub(crate) async fn file(
        &self,
        bucket: &BucketName,
        key: &Key,
    ) -> Result<Option<(Arc<Version>, Vec<Replica>)>> {
        let mut copies = Vec::new();
        let ask = async || {
            Ok(self.catalog.current(bucket, key).await?.map(|Located { version, replicas }| {
                copies = replicas;
                Record::File(version.into())
            }))
        };
        Ok(match self.find(&Subject::File(bucket.clone(), key.clone()), ask).await? {
            Some(Record::File(version)) => Some((version, copies)),
            _ => None,
        })
    }

    /// Asks the catalog for something that the view does not keep. Only a node with a lease can
    /// say that there is no such thing.
    pub(crate) async fn ask<T>(
        &self,
        question: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<T>> {
        if self.lease.is_held() {
            return question.await;
        }
        match timeout(CUT_OFF_PATIENCE, question).await {
            Ok(Ok(found)) if found.is_some() || self.lease.is_held() => Ok(found),
            _ => Err(Error::new(
                Code::Unavailable,
                "this node is cut off from the catalog, and has no record of that",
            )),
        }
    }

    async fn find(
        &self,
        subject: &Subject,
        ask: impl AsyncFnOnce() -> Result<Option<Record>>,
    ) -> Result<Option<Record>> {
        let standing = self.lease.standing();
        if matches!(standing, Standing::Stale(age) if age > self.max_stale) {
            return Err(Error::new(
                Code::Unavailable,
                "this node has been cut off for too long to answer",
            ));
        }
        if let Some(record) = self.memory.get(subject) {
            return Ok(Some(record));
        }
        // Boxed, so that the common case above does not carry the rest's large future.
        Box::pin(async {
            let ticket = self.ticket();
            if let Some(ledger) = self.ledger.as_ref().filter(|_| self.is_durable()) {
                if let Ok(Some(record)) = ledger.record(subject).await {
                    self.keep_in_memory(ticket, &record);
                    return Ok(Some(record));
                }
                if standing != Standing::Current
                    && let Ok(Some(record)) = ledger.doubted_record(subject).await
                {
                    self.doubted_reads.fetch_add(1, Ordering::SeqCst);
                    return Ok(Some(record));
                }
            }
            let found = self.ask(ask()).await?;
            if standing == Standing::Current {
                self.remember(ticket, found.clone());
            }
            Ok(found)
        })
        .await
    }
}
