//! Makes a large file durable while it is still being written. A virtual disk can cache far more
//! than the kernel has sent it, and would otherwise leave all of that to the last fsync.

use std::{
    fs::File,
    io,
    thread::{self, JoinHandle},
};

const EVERY_BYTES: u64 = 32 << 20;

#[derive(Debug, Default)]
pub(super) struct Flusher {
    /// The file's size when the last flush began.
    covered: u64,
    running: Option<JoinHandle<io::Result<()>>>,
}

impl Flusher {
    /// Starts a flush if one is due, and never waits for one.
    pub(super) fn grown(&mut self, file: &File, size: u64) -> io::Result<()> {
        if size - self.covered >= EVERY_BYTES
            && self.running.as_ref().is_none_or(JoinHandle::is_finished)
        {
            self.join()?;
            let file = file.try_clone()?;
            self.running = Some(thread::Builder::new().spawn(move || file.sync_data())?);
            self.covered = size;
        }
        Ok(())
    }

    /// The kernel reports a lost write only once, so a later fsync is no substitute for this.
    pub(super) fn join(&mut self) -> io::Result<()> {
        let Some(flush) = self.running.take() else { return Ok(()) };
        flush.join().unwrap_or_else(|_| Err(io::Error::other("a flush panicked")))
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::OwnedFd;

    use super::*;

    #[test]
    fn a_failed_flush_is_not_forgotten() {
        let unsyncable = File::from(OwnedFd::from(io::pipe().unwrap().1));
        let mut flusher = Flusher::default();
        flusher.grown(&unsyncable, EVERY_BYTES - 1).unwrap();
        flusher.join().unwrap();
        flusher.grown(&unsyncable, EVERY_BYTES).unwrap();
        assert!(flusher.join().is_err());
    }
}
