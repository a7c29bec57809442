//! The one write that a node makes all the time: it renews the lease and fetches the inbox.

use std::time::Duration;

use granary_protocol::{NodeName, Timestamp, VersionId};

use crate::{
    Catalog, Change, Error, Member, NodeStatus, Refusal, Seat, Stamp,
    nodes::select_members,
    sql::{Batch, Json, List, Rows},
};

const INBOX_PAGE: usize = 5_000;
const UPTIME_MEMORY: Duration = Duration::from_hours(30 * 24);

/// What a node tells the catalog.
#[derive(Debug, Clone, Default)]
pub struct Beat {
    pub status: NodeStatus,
    /// Changes that it has applied, on its disk too.
    pub applied: Vec<Stamp>,
    /// Versions that it is sending, whose bytes must stay.
    pub sending: Vec<VersionId>,
}

/// What the catalog answers.
#[derive(Debug, Clone)]
pub struct Pulse {
    pub beats: u64,
    pub now: Timestamp,
    pub suspect: bool,
    pub changes: Vec<Change>,
    /// Whether `changes` is the whole inbox. Only then is the lease renewed.
    pub complete: bool,
    pub members: Vec<Member>,
    /// Whether [`Catalog::work`] has anything for this node.
    pub has_work: bool,
    /// Whether any blob is due for review.
    pub has_reviews: bool,
}

impl Batch {
    /// Counts a beat, unless the catalog has gone back in time or given the seat to another.
    pub(crate) fn beat(&mut self, Seat { node, run, beats }: &Seat) -> Rows<u64> {
        self.require(
            Refusal::Unseated,
            "EXISTS (SELECT 1 FROM nodes WHERE name = $1 AND beats >= $2)",
            &[node, beats],
        );
        // The update comes first, for its lock: the run cannot change between the check and the commit.
        let beats = self
            .query("UPDATE nodes SET beats = beats + 1 WHERE name = $1 RETURNING beats", &[node]);
        self.require(
            Refusal::Displaced,
            "(SELECT run FROM nodes WHERE name = $1) = $2",
            &[node, run],
        );
        beats
    }

    /// If a node's lease had lapsed, the plans that have been put off may have waited for it, as
    /// a source or as a target. The caller then moves `seen` on.
    pub(crate) fn resume_plans_for(&mut self, node: &NodeName) {
        // A row of its own, so that a lease never waits for a planner that holds another.
        self.execute(
            "INSERT INTO surveys (kind, name) SELECT 'postponed', $2 FROM nodes
             WHERE name = $1 AND seen < $now - lease_ms AND EXISTS (SELECT 1 FROM nodes WHERE name <> $1)
             AND NOT EXISTS (SELECT 1 FROM surveys WHERE kind = 'postponed' AND done = '')",
            &[node, &Stamp::random()],
        );
    }

    /// Books the time since a node was last seen: up while its lease lasted, and down after that.
    /// The caller then moves `seen` on.
    pub(crate) fn book_uptime(&mut self, node: &NodeName) {
        self.execute(
            "UPDATE nodes SET up_ms = up_ms - up_ms / 16, down_ms = down_ms - down_ms / 16
             WHERE name = $1 AND up_ms + down_ms > $2",
            &[node, &UPTIME_MEMORY],
        );
        self.execute(
            "UPDATE nodes SET up_ms = up_ms + least(greatest($now - seen, 0), lease_ms),
                 down_ms = down_ms + greatest($now - seen - lease_ms, 0)
             WHERE name = $1",
            &[node],
        );
    }
}

impl Catalog {
    /// The inbox is read after the renewal has committed, and a writer reads the renewals after
    /// its change has. So either the node sees the change, or the writer sees the lease.
    pub async fn heartbeat(&self, seat: &Seat, beat: &Beat) -> Result<Pulse, Error> {
        let node = &seat.node;
        let mut batch = Batch::urgent();
        let beats = batch.beat(seat);
        // A node that is back has surplus copies now.
        batch.execute(
            "INSERT INTO surveys (kind, name) SELECT 'node', name FROM nodes WHERE name = $1 AND lost = 1
             ON CONFLICT (kind, name) DO UPDATE SET done = '', upto = ''",
            &[node],
        );
        batch.resume_plans_for(node);
        batch.book_uptime(node);
        batch.execute(
            "UPDATE nodes SET seen = $now, lost = 0, status = $2 WHERE name = $1",
            &[node, &Json(&beat.status)],
        );
        if !beat.applied.is_empty() {
            let applied = List::of(&beat.applied);
            batch.execute("DELETE FROM changes WHERE node = $1 AND stamp IN $2", &[node, &applied]);
            batch.execute("UPDATE nodes SET cleared = beats WHERE name = $1", &[node]);
        }
        if !beat.sending.is_empty() {
            batch.execute(
                "UPDATE versions SET sent = $now WHERE id IN $1 AND expires IS NOT NULL",
                &[&List::of(&beat.sending)],
            );
        }
        batch.commit();
        let inbox = batch.query(
            "SELECT stamp, subject FROM changes WHERE node = $1 LIMIT $2",
            &[node, &INBOX_PAGE],
        );
        let members = batch.query(select_members!("ORDER BY name"), &[]);
        let state = batch.query(
            "SELECT $now, suspect,
                 EXISTS (SELECT 1 FROM orders WHERE node = $1)
                     OR EXISTS (SELECT 1 FROM replicas WHERE node = $1 AND state = 'pulling'),
                 EXISTS (SELECT 1 FROM surveys) OR EXISTS (SELECT 1 FROM blobs WHERE review <= $now)
             FROM cluster",
            &[node],
        );

        let mut output = self.db.run(batch).await?;
        let changes: Vec<_> = output
            .take(inbox)?
            .into_iter()
            .map(|(stamp, subject)| Change { stamp, subject })
            .collect();
        let (now, suspect, has_work, has_reviews) = output.one(state)?;
        Ok(Pulse {
            beats: output.one(beats)?,
            now,
            suspect,
            complete: changes.len() < INBOX_PAGE,
            changes,
            members: output.take(members)?,
            has_work,
            has_reviews,
        })
    }
}

impl Batch {
    /// A write that must not build on a catalog that may have lost commits.
    pub(crate) fn trusted() -> Self {
        let mut batch = Self::write();
        batch.require_trust();
        batch
    }

    pub(crate) fn require_trust(&mut self) {
        self.require(Refusal::Suspect, "(SELECT suspect FROM cluster) = 0", &[]);
    }
}
