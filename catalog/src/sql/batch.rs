//! A transaction as data.

use std::{any::type_name, borrow::Cow, collections::BTreeMap, marker::PhantomData, mem};

use granary_protocol::{BucketName, Key, ShareId, VersionId};

use super::{FromRow, ToValue, Value};
use crate::{Error, Refusal};

/// Statements that take effect together or not at all. Each sees what was committed before it
/// began, so what a guard has checked stays true only under a [`Lock`].
///
/// Statements are written in what SQLite and PostgreSQL have in common, with `greatest`, `least`,
/// `$now` for the database's clock and `IN $n` for a [`List`](super::List).
#[derive(Debug)]
pub(crate) struct Batch {
    pub(super) writes: bool,
    pub(super) kind: Kind,
    /// Whether each is exclusive. Taking them in this order rules out deadlock.
    pub(super) locks: BTreeMap<i64, bool>,
    pub(super) statements: Vec<Statement>,
    /// The index of the first statement that runs after the commit.
    pub(super) commit: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Plain,
    Urgent,
    Once,
}

#[derive(Debug)]
pub(super) struct Statement {
    pub(super) sql: Cow<'static, str>,
    pub(super) args: Vec<Value>,
    /// With this, `sql` is a condition that must hold.
    pub(super) refusal: Option<Refusal>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Lock<'a> {
    /// The set of nodes and of users.
    Members,
    /// Which blobs the versions refer to.
    References,
    Surveys,
    Contracts,
    Bucket(&'a BucketName),
    File(&'a BucketName, &'a Key),
    Share(ShareId),
    Multipart(VersionId),
}

impl Lock<'_> {
    /// FNV-1a, because every release must arrive at the same number.
    pub(crate) fn number(self) -> i64 {
        let name = match self {
            Self::Members => "members".to_owned(),
            Self::References => "references".to_owned(),
            Self::Surveys => "surveys".to_owned(),
            Self::Contracts => "contracts".to_owned(),
            Self::Bucket(bucket) => format!("bucket/{bucket}"),
            Self::File(bucket, key) => format!("file/{bucket}/{key}"),
            Self::Share(id) => format!("share/{id}"),
            Self::Multipart(id) => format!("multipart/{id}"),
        };
        let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        (name.bytes().fold(0xcbf2_9ce4_8422_2325, mix) >> 1).cast_signed()
    }
}

/// The claim to one statement's rows.
#[derive(Debug)]
#[must_use]
pub(crate) struct Rows<T>(usize, PhantomData<fn() -> T>);

impl Batch {
    pub(crate) fn read() -> Self {
        let (locks, statements) = Default::default();
        Self { writes: false, kind: Kind::Plain, locks, statements, commit: None }
    }

    pub(crate) fn write() -> Self {
        Self { writes: true, ..Self::read() }
    }

    /// A write that neither queues behind others nor waits long for its answer.
    pub(crate) fn urgent() -> Self {
        Self { kind: Kind::Urgent, ..Self::write() }
    }

    /// Marks a write that a user waits for. It is tried again through a short outage, takes effect
    /// at most once, and returns only when the standby has it, even if it changed no row.
    ///
    /// If the try that commits loses its answer, only the statements after the commit give rows.
    pub(crate) fn once(self) -> Self {
        Self { kind: Kind::Once, ..self }
    }

    pub(crate) fn lock(&mut self, lock: Lock<'_>) {
        self.locks.insert(lock.number(), true);
    }

    pub(crate) fn lock_shared(&mut self, lock: Lock<'_>) {
        self.locks.entry(lock.number()).or_insert(false);
    }

    pub(crate) fn execute(&mut self, sql: &'static str, args: &[&dyn ToValue]) {
        self.push(sql, args, None);
    }

    /// For a statement that names tables or columns found in the schema. Values stay arguments.
    pub(crate) fn execute_built(&mut self, sql: String, args: Vec<Value>) {
        self.statements.push(Statement { sql: sql.into(), args, refusal: None });
    }

    pub(crate) fn query<T>(&mut self, sql: &'static str, args: &[&dyn ToValue]) -> Rows<T> {
        self.push(sql, args, None);
        Rows(self.statements.len() - 1, PhantomData)
    }

    /// Undoes the batch and ends it with `refusal`, unless `condition` is true.
    pub(crate) fn require(
        &mut self,
        refusal: Refusal,
        condition: &'static str,
        args: &[&dyn ToValue],
    ) {
        self.push(condition, args, Some(refusal));
    }

    /// Commits here. What follows may only read, and sees every earlier commit.
    pub(crate) fn commit(&mut self) {
        self.commit.get_or_insert(self.statements.len());
    }

    fn push(&mut self, sql: &'static str, args: &[&dyn ToValue], refusal: Option<Refusal>) {
        let args = args.iter().map(|arg| arg.to_value()).collect();
        self.statements.push(Statement { sql: sql.into(), args, refusal });
    }
}

/// The rows of each statement of a batch.
#[derive(Debug)]
pub(crate) struct Output(pub(super) Vec<Vec<Vec<Value>>>);

impl Output {
    /// The rows of all statements, as they came.
    pub(crate) fn into_rows(self) -> Vec<Vec<Value>> {
        self.0.concat()
    }

    pub(crate) fn take<T: FromRow>(&mut self, rows: Rows<T>) -> Result<Vec<T>, Error> {
        let malformed = || Error::unusable(format!("a row is not a valid {}", type_name::<T>()));
        let rows = self.0.get_mut(rows.0).map(mem::take).ok_or_else(malformed)?;
        rows.into_iter()
            .map(|row| T::from_row(&mut row.into_iter()).ok_or_else(malformed))
            .collect()
    }

    pub(crate) fn optional<T: FromRow>(&mut self, rows: Rows<T>) -> Result<Option<T>, Error> {
        Ok(self.take(rows)?.pop())
    }

    pub(crate) fn one<T: FromRow>(&mut self, rows: Rows<T>) -> Result<T, Error> {
        let missing = || Error::unusable(format!("the row with a {} is missing", type_name::<T>()));
        self.optional(rows)?.ok_or_else(missing)
    }
}
