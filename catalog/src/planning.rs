//! What a planner reads, and how its decisions are carried into the lists.

use std::{collections::HashMap, time::Duration};

use granary_protocol::{BlobId, BucketName, NodeName, Timestamp, api::Part};

use crate::{
    Bucket, Catalog, Error, Member, Replica, Stamp,
    nodes::select_members,
    replicas::select_replicas,
    sql::{Batch, Json, List, Lock},
};

const SURVEY_PAGE: usize = 2_000;
/// A review that was taken and never decided comes up again after this long.
const REVIEW_RETRY: Duration = Duration::from_secs(15);

/// All that the catalog knows of one live blob.
#[derive(Debug, Clone)]
pub struct Facts {
    pub part: Part,
    pub revision: Stamp,
    pub replicas: Vec<Replica>,
    /// The buckets with a version that it is part of, and whether one of those is not retired.
    pub buckets: Vec<(Bucket, bool)>,
    pub created: Timestamp,
    /// When a link to it was last made.
    pub shared: Option<Timestamp>,
    /// The node that took the upload.
    pub origin: Option<NodeName>,
    /// The nodes whose [load](Catalog::loads) includes it.
    pub contracts: Vec<NodeName>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    /// Lists the node as pulling, unless it is listed. A copy with a worth may be evicted.
    List(NodeName, String, Option<i64>),
    /// Calls off its pull, or turns its copy into a spare if the others suffice.
    Unlist(NodeName, String),
}

#[derive(Debug, Clone)]
pub struct Decision {
    pub blob: BlobId,
    /// From the [`Facts`] that it rests on.
    pub revision: Stamp,
    pub steps: Vec<Step>,
    /// When to look again even if nobody asks for the blob.
    pub review: Option<Timestamp>,
}

impl Batch {
    pub(crate) fn survey_all(&mut self) {
        self.survey("all", "");
    }

    pub(crate) fn survey_bucket(&mut self, bucket: &BucketName) {
        self.survey("bucket", bucket.as_str());
    }

    fn survey(&mut self, kind: &str, name: &str) {
        self.lock(Lock::Surveys);
        self.execute(
            "INSERT INTO surveys (kind, name) VALUES ($1, $2) ON CONFLICT (kind, name) DO UPDATE SET done = ''",
            &[&kind, &name],
        );
    }

    fn step(&mut self, blob: BlobId, revision: &Stamp, step: &Step) {
        match step {
            Step::List(node, reason, worth) => self.execute(
                "INSERT INTO replicas (blob, node, state, reason, since, worth)
                 SELECT id, name, 'pulling', $4, $now, $5 FROM blobs, nodes
                 WHERE id = $1 AND revision = $3 AND name = $2 AND draining = 0
                 ON CONFLICT (blob, node) DO UPDATE
                 SET state = 'pulling', reason = $4, since = $now, worth = $5
                 WHERE replicas.state IN ('spare', 'partial')",
                &[&blob, node, revision, reason, worth],
            ),
            Step::Unlist(node, reason) => {
                self.execute(
                    "DELETE FROM replicas WHERE blob = $1 AND node = $2 AND state = 'pulling'
                     AND (SELECT revision FROM blobs WHERE id = $1) = $3",
                    &[&blob, node, revision],
                );
                let _ = self.unlist(blob, node, revision, reason);
                self.order(node, blob);
            }
        }
    }
}

impl Catalog {
    /// Brings forward every review that a plan has put off.
    pub async fn resume_plans(&self) -> Result<(), Error> {
        let mut batch = Batch::trusted();
        batch.survey("postponed", "");
        self.db.run(batch).await.map(drop)
    }

    /// Takes up to `limit` blobs that are due for review, the most endangered first, after moving
    /// each survey on by a page. Also says whether a survey is left.
    pub async fn take_reviews(&self, limit: usize) -> Result<(Vec<BlobId>, bool), Error> {
        let mut batch = Batch::trusted();
        batch.lock(Lock::Surveys);
        // Ids are hexadecimal, so `g` is past them all.
        batch.execute(
            "UPDATE surveys SET upto = coalesce(
                 (SELECT id FROM blobs WHERE id > done ORDER BY id LIMIT 1 OFFSET $1), 'g')",
            &[&SURVEY_PAGE],
        );
        batch.execute(
            "UPDATE blobs SET revision = $1, review = (SELECT count(*) FROM replicas JOIN nodes ON name = node
                 WHERE blob = blobs.id AND state = 'ready' AND lost = 0)
             WHERE id IN (
                 SELECT page.id FROM surveys CROSS JOIN blobs page
                 WHERE page.id > done AND page.id <= upto AND page.gone IS NULL AND CASE kind
                     WHEN 'node' THEN EXISTS (SELECT 1 FROM replicas WHERE blob = page.id AND node = surveys.name)
                     WHEN 'postponed' THEN page.review IS NOT NULL
                     WHEN 'bucket' THEN EXISTS (SELECT 1 FROM parts JOIN versions ON versions.id = version
                                                WHERE blob = page.id AND bucket = surveys.name)
                     ELSE TRUE END)",
            &[&Stamp::random()],
        );
        batch.execute("UPDATE surveys SET done = upto", &[]);
        batch.execute("DELETE FROM surveys WHERE done = 'g'", &[]);
        let surveying = batch.query("SELECT EXISTS (SELECT 1 FROM surveys)", &[]);
        let due = batch.query::<(BlobId, u64)>(
            "SELECT id, review FROM blobs WHERE review <= $now ORDER BY review, id LIMIT $1",
            &[&limit],
        );
        let taken = batch.query::<BlobId>(
            "UPDATE blobs SET review = $now + $2
             WHERE id IN (SELECT id FROM blobs WHERE review <= $now ORDER BY review, id LIMIT $1) RETURNING id",
            &[&limit, &REVIEW_RETRY],
        );
        let mut output = self.db.run(batch).await?;
        let (due, mut taken): (HashMap<_, _>, _) =
            (output.take(due)?.into_iter().collect(), output.take(taken)?);
        taken.sort_by_key(|blob| due.get(blob).copied());
        Ok((taken, output.one(surveying)?))
    }

    /// The facts of those of `blobs` that are live, in the order given, and the nodes as of then.
    pub async fn facts(&self, blobs: &[BlobId]) -> Result<(Vec<Facts>, Vec<Member>), Error> {
        let list = List::of(blobs);
        let mut batch = Batch::read();
        // The revision comes first: if the rest is newer, the decision fails.
        let live = batch.query(
            "SELECT id, size, blake3, revision, created, shared, origin FROM blobs WHERE id IN $1 AND gone IS NULL",
            &[&list],
        );
        let members = batch.query(select_members!("ORDER BY name"), &[]);
        let replicas = batch.query::<Replica>(select_replicas!("$1"), &[&list]);
        let contracts = batch.query::<(BlobId, NodeName)>(
            "SELECT blob, node FROM contracts WHERE blob IN $1",
            &[&list],
        );
        let buckets = batch.query::<(BlobId, Json<Bucket>, bool)>(
            "SELECT blob, record, count(*) > count(retired)
             FROM parts JOIN versions ON id = version JOIN buckets ON name = bucket
             WHERE blob IN $1 GROUP BY blob, name, record ORDER BY name",
            &[&list],
        );

        let mut output = self.db.run(batch).await?;
        let bare = |(part, revision, created, shared, origin): (Part, _, _, _, _)| {
            let (replicas, buckets, contracts) = Default::default();
            (
                part.blob,
                Facts { part, revision, replicas, buckets, created, shared, origin, contracts },
            )
        };
        let mut facts: HashMap<_, _> = output.take(live)?.into_iter().map(bare).collect();
        for replica in output.take(replicas)? {
            facts.entry(replica.blob).and_modify(|facts| facts.replicas.push(replica));
        }
        for (blob, node) in output.take(contracts)? {
            facts.entry(blob).and_modify(|facts| facts.contracts.push(node));
        }
        for (blob, Json(bucket), in_use) in output.take(buckets)? {
            facts.entry(blob).and_modify(|facts| facts.buckets.push((bucket, in_use)));
        }
        Ok((blobs.iter().filter_map(|blob| facts.remove(blob)).collect(), output.take(members)?))
    }

    /// Carries out each decision whose blob has not changed since its facts were read, and returns
    /// those blobs. Of several nodes that decide at once, one wins.
    pub async fn decide(&self, decisions: &[Decision]) -> Result<Vec<BlobId>, Error> {
        let mut decisions: Vec<_> = decisions.iter().collect();
        decisions.sort_by_key(|decision| decision.blob);
        let mut batch = Batch::trusted();
        batch.lock_shared(Lock::Members);
        let mut won = Vec::new();
        for Decision { blob, revision, steps, review } in decisions {
            let next = if steps.is_empty() { revision.clone() } else { Stamp::random() };
            won.push(batch.query(
                "UPDATE blobs SET revision = $3, review = $4
                 WHERE id = $1 AND revision = $2 AND gone IS NULL RETURNING id",
                &[blob, revision, &next, review],
            ));
            steps.iter().for_each(|step| batch.step(*blob, &next, step));
        }
        let mut output = self.db.run(batch).await?;
        won.into_iter().filter_map(|rows| output.optional(rows).transpose()).collect()
    }
}
