//! What can go wrong, named for what the caller does next.

use std::{fmt, io, path::PathBuf, sync::Arc};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// It can be cloned because one failed pull fails all its readers.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    /// Make room, or use another node.
    #[error("the disk is full")]
    Full,
    /// Read another copy, and repair this one.
    #[error("the copy is damaged: {0}")]
    Damaged(Damage),
    /// Read another copy.
    #[error("the blob is not on this disk")]
    Missing,
    /// Try again later. What had arrived is kept.
    #[error("no source could supply the blob: {0}")]
    Unavailable(Arc<str>),
    /// The pull was called off, or its blob was removed.
    #[error("the pull was cancelled")]
    Cancelled,
    /// Try again once the pull has ended.
    #[error("the blob is being pulled")]
    Busy,
    /// Refuse the request.
    #[error("the range lies outside the blob")]
    OutOfRange,
    #[error("another process is using {}; stop it, or choose another data folder", .0.display())]
    Locked(PathBuf),
    /// Leave the data alone: it is probably sound.
    #[error("this data is in format {0}, which needs a newer release of Granary; upgrade the node")]
    NewerFormat(u32),
    /// Tell the operator.
    #[error("disk error: {0}")]
    Io(Arc<io::Error>),
}

/// Which check a copy failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Damage {
    Block(u64),
    Table,
    Footer,
    Truncated,
    /// The read failed, which proves nothing about the bytes.
    Unreadable,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Block(index) => write!(f, "block {index} does not match its checksum"),
            Self::Table => f.write_str("its checksums do not add up to its digest"),
            Self::Footer => f.write_str("its footer does not describe it"),
            Self::Truncated => f.write_str("its file is cut short"),
            Self::Unreadable => f.write_str("the disk cannot read it"),
        }
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Self {
        Self::Damaged(damage)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full,
            _ => Self::Io(Arc::new(error)),
        }
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        io::Error::from(error).into()
    }
}

/// Turns "no such file" into `None`.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
