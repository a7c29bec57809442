//! Local file operations that several commands share.

use std::{
    fs::{self, File},
    io::{self, Write as _},
    path::Path,
};

use granary_protocol::Blake3;
use tempfile::NamedTempFile;

/// Runs `work` where it may block.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // Only a runtime that is shutting down cancels, and it is about to drop the caller too.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Writes `contents` beside `path`, readable by the user alone and ready to be renamed into place.
pub(crate) fn stage(path: &Path, contents: &[u8]) -> io::Result<NamedTempFile> {
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let mut staged = NamedTempFile::new_in(folder)?;
    staged.write_all(contents)?;
    Ok(staged)
}

/// The digest and the length of what `file` holds from its position on.
pub(crate) fn digest(file: &File) -> io::Result<(Blake3, u64)> {
    let mut hasher = blake3::Hasher::new();
    hasher.update_reader(file)?;
    Ok((Blake3::from_bytes(hasher.finalize().into()), hasher.count()))
}
