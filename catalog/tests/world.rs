//! A catalog with four nodes in three sites and one bucket, and short ways to use it.

use std::{fmt::Debug, str::FromStr, time::Duration};

use granary_catalog::{
    Applicant, Beat, Bucket, Catalog, Commit, Committed, Condition, Decision, Error, Facts, Fate,
    Outcome, Pulse, Refusal, Seat, Stamp, Step, Stored, Usage, Version, Work,
};
use granary_protocol::{
    Blake3, BlobId, Timestamp, VersionId,
    api::{File, Part},
};
use tempfile::TempDir;
use tokio::time::sleep;

use crate::postgres::Postgres;

pub const NODES: [&str; 4] = ["a1", "a2", "b1", "c1"];
pub const HOUR: Duration = Duration::from_hours(1);

pub fn name<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

#[track_caller]
pub fn refusal<T: Debug>(outcome: Result<T, Error>) -> Refusal {
    match outcome {
        Err(Error::Refused(refusal)) => refusal,
        other => panic!("not refused: {other:?}"),
    }
}

/// How many succeeded. All the others must have been refused for `reason`.
pub fn winners<T: Debug>(outcomes: Vec<Result<T, Error>>, reason: Refusal) -> usize {
    let (won, lost): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
    lost.into_iter().for_each(|outcome| assert_eq!(refusal(outcome), reason));
    won.len()
}

/// Lets the database's clock, which counts milliseconds, move on.
pub async fn tick() {
    sleep(Duration::from_millis(3)).await;
}

/// A node whose site is the first letter of its name, with the same folder and run each time.
pub fn applicant(node: &str) -> Applicant {
    Applicant {
        seat: seat(node),
        site: name(&node[..1]),
        url: format!("http://{node}.test"),
        folder: name(&format!("folder-{node}")),
        lease: HOUR,
        status: Default::default(),
        cluster: None,
        secret_check: Some(Blake3::from_bytes([1; 32])),
    }
}

pub fn seat(node: &str) -> Seat {
    Seat { node: name(node), run: name(&format!("run-{node}")), beats: 0 }
}

pub fn bucket(bucket: &str) -> Bucket {
    Bucket {
        name: name(bucket),
        owner: name("admin"),
        created: Timestamp::from_millis(1),
        revision: 0,
        public: false,
        quota: None,
        min_copies: 2,
        policy: Default::default(),
        settings: Default::default(),
        extra: Default::default(),
    }
}

/// A new version in the bucket `data`, of one new blob, whose id is its ETag.
pub fn version(key: &str, size: u64) -> Version {
    let (id, blake3) = (VersionId::random(), Blake3::from_bytes([7; 32]));
    let file = File {
        key: name(key),
        version: id,
        size,
        etag: id.to_string(),
        md5: None,
        blake3: Some(blake3),
        modified: Timestamp::from_millis(1),
        content_type: "text/plain; note='$1\\'".into(),
        metadata: [("place".into(), "東京\0".into())].into(),
    };
    let parts = vec![Part { blob: BlobId::random(), size, blake3 }];
    Version { bucket: name("data"), file, parts, extra: Default::default() }
}

pub fn blob(version: &Version) -> BlobId {
    version.parts[0].blob
}

pub fn list(node: &str) -> Step {
    Step::List(name(node), "it's wanted".into(), Some(-7))
}

pub fn unlist(node: &str) -> Step {
    Step::Unlist(name(node), "it isn't".into())
}

pub enum Engine {
    Sqlite(TempDir),
    Postgres(Postgres),
}

impl Engine {
    pub async fn open(&self) -> Result<Catalog, Error> {
        match self {
            Self::Sqlite(folder) => Catalog::sqlite(&folder.path().join("catalog")).await,
            Self::Postgres(server) => Catalog::postgres(&server.url()),
        }
    }
}

pub struct World {
    pub catalog: Catalog,
    pub bucket: Bucket,
    pub engine: Engine,
}

impl World {
    pub async fn on_sqlite() -> Self {
        Self::on(Engine::Sqlite(TempDir::new().unwrap())).await
    }

    pub async fn on_postgres() -> Self {
        Self::on(Engine::Postgres(Postgres::start())).await
    }

    /// On a server that the test has set up, reached at this URL.
    pub async fn at(server: Postgres, url: &str) -> Self {
        Self::with(Catalog::postgres(url).unwrap(), Engine::Postgres(server)).await
    }

    pub fn server(&self) -> &Postgres {
        let Engine::Postgres(server) = &self.engine else { unreachable!() };
        server
    }

    async fn on(engine: Engine) -> Self {
        Self::with(engine.open().await.unwrap(), engine).await
    }

    async fn with(catalog: Catalog, engine: Engine) -> Self {
        let mut world = Self { catalog, bucket: bucket("data"), engine };
        for node in NODES {
            world.catalog.join(&applicant(node)).await.unwrap();
        }
        world.change_bucket(|_| ()).await;
        for node in NODES {
            world.catch_up(node).await;
        }
        world
    }

    pub async fn change_bucket(&mut self, change: impl FnOnce(&mut Bucket)) {
        change(&mut self.bucket);
        let _ = self.catalog.save_bucket(&mut self.bucket, false).await.unwrap();
    }

    pub async fn usage(&self) -> Usage {
        self.catalog.buckets(None, Some(&self.bucket.name)).await.unwrap()[0].1
    }

    /// Without `holders` the version shares its blob with one that exists.
    pub async fn commit_on(
        &self,
        holders: &[&str],
        version: &Version,
        condition: &Condition,
    ) -> Result<Committed, Error> {
        let holders: Vec<_> = holders.iter().map(|node| name(node)).collect();
        let stored =
            (!holders.is_empty()).then(|| Stored { blob: blob(version), holders, required: 1 });
        let (bucket, stored) = (&self.bucket, stored.as_slice());
        let commit = Commit { bucket, version, stored, condition, grace: HOUR, review: false };
        self.catalog.commit(&commit).await
    }

    pub async fn commit(&self, version: &Version) -> Result<Committed, Error> {
        self.commit_on(&["a1", "b1"], version, &Condition::default()).await
    }

    pub async fn put_on(&self, holders: &[&str], key: &str) -> Version {
        let version = version(key, 10);
        self.commit_on(holders, &version, &Condition::default()).await.unwrap();
        version
    }

    pub async fn put(&self, key: &str) -> Version {
        self.put_on(&["a1", "b1"], key).await
    }

    pub async fn delete(&self, key: &str, grace: Duration) -> Committed {
        self.catalog.delete(&self.bucket, &name(key), &Condition::default(), grace).await.unwrap()
    }

    pub async fn current(&self, key: &str) -> Option<Version> {
        let located = self.catalog.current(&self.bucket.name, &name(key)).await.unwrap();
        located.map(|located| located.version)
    }

    pub async fn is_readable(&self, Version { bucket, file, .. }: &Version) -> bool {
        self.catalog.version(bucket, &file.key, file.version).await.unwrap().is_some()
    }

    /// Such as `a1 ready, b1 spare`.
    pub async fn copies(&self, blob: BlobId) -> String {
        let replicas = self.catalog.replicas(&[blob]).await.unwrap();
        let mut copies: Vec<_> =
            replicas.iter().map(|r| format!("{} {}", r.node, r.state)).collect();
        copies.sort();
        copies.join(", ")
    }

    pub async fn beat(&self, node: &str, applied: Vec<Stamp>) -> Pulse {
        self.catalog.heartbeat(&seat(node), &Beat { applied, ..Beat::default() }).await.unwrap()
    }

    /// Empties a node's inbox, and gives the subjects that were in it, sorted.
    pub async fn catch_up(&self, node: &str) -> Vec<String> {
        let changes = self.beat(node, Vec::new()).await.changes;
        let mut subjects: Vec<String> = changes.iter().map(|c| c.subject.clone().into()).collect();
        self.beat(node, changes.into_iter().map(|change| change.stamp).collect()).await;
        subjects.sort();
        subjects
    }

    pub async fn report(&self, node: &str, outcomes: &[Outcome]) -> Work {
        self.catalog.work(&seat(node), outcomes, 10).await.unwrap()
    }

    /// What a node's order says of a blob, if it has one.
    pub async fn fate(&self, node: &str, blob: BlobId) -> Option<Fate> {
        let orders = self.report(node, &[]).await.orders;
        orders.into_iter().find(|order| order.blob == blob).map(|order| order.fate)
    }

    pub async fn facts(&self, blob: BlobId) -> Facts {
        self.catalog.facts(&[blob]).await.unwrap().0.remove(0)
    }

    pub async fn decide(&self, blob: BlobId, steps: Vec<Step>) {
        let decision =
            Decision { blob, revision: self.facts(blob).await.revision, steps, review: None };
        assert_eq!(self.catalog.decide(&[decision]).await.unwrap(), [blob]);
    }

    pub async fn gives_way(&self, node: &str, blob: BlobId) -> bool {
        self.catalog.give_way(&name(node), &[blob], "for room").await.unwrap() == [blob]
    }

    /// Gives a node a lease so short that it has run out.
    pub async fn silence(&self, node: &str) {
        let brief = Applicant { lease: Duration::from_millis(1), ..applicant(node) };
        self.catalog.join(&brief).await.unwrap();
        tick().await;
    }
}
