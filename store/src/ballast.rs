//! Free space, and the file that keeps some of it back: deleting needs room for the catalog's log.

use std::{
    fs::{self, File},
    io::{self, Read as _},
    path::PathBuf,
};

use crate::{Error, Result, Store, error::if_present, store::Inner, sys};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Space {
    /// What blobs may still take. Space lent by a released ballast is not part of it.
    pub available_bytes: u64,
    pub total_bytes: u64,
}

impl Store {
    pub async fn free_space(&self) -> Result<Space> {
        self.blocking(Inner::space).await
    }

    /// Frees the space that was held back.
    pub async fn release_ballast(&self) -> Result<()> {
        self.blocking(Inner::release_ballast).await
    }

    /// Holds the space back again if there is room to spare, and says whether it is held.
    pub async fn restore_ballast(&self) -> Result<bool> {
        self.blocking(Inner::restore_ballast).await
    }
}

impl Inner {
    pub(crate) fn space(&self) -> Result<Space> {
        let disk = rustix::fs::statvfs(&self.folder.root).map_err(io::Error::from)?;
        Ok(Space {
            available_bytes: (disk.f_bavail * disk.f_frsize).saturating_sub(self.lent_bytes()?),
            total_bytes: disk.f_blocks * disk.f_frsize,
        })
    }

    /// A node that starts on a full disk needs the space at once.
    pub(crate) fn adjust_ballast(&self) -> Result<()> {
        if self.is_nearly_full()? {
            self.release_ballast()
        } else {
            self.restore_ballast().map(drop)
        }
    }

    fn is_nearly_full(&self) -> Result<bool> {
        Ok(self.space()?.available_bytes < self.options.ballast_bytes)
    }

    fn lent_bytes(&self) -> Result<u64> {
        let held = if_present(fs::metadata(self.ballast_path()))?.map_or(0, |file| file.len());
        Ok(self.options.ballast_bytes.saturating_sub(held))
    }

    fn release_ballast(&self) -> Result<()> {
        if_present(fs::remove_file(self.ballast_path()))?;
        Ok(())
    }

    fn restore_ballast(&self) -> Result<bool> {
        if self.lent_bytes()? == 0 {
            return Ok(true);
        }
        if self.is_nearly_full()? {
            return Ok(false);
        }
        match self.write_ballast() {
            Err(Error::Full) => self.release_ballast().map(|()| false),
            other => other.map(|()| true),
        }
    }

    fn write_ballast(&self) -> Result<()> {
        let mut file = File::create(self.ballast_path())?;
        if !sys::reserve(&file, self.options.ballast_bytes)? {
            io::copy(&mut io::repeat(0xba).take(self.options.ballast_bytes), &mut file)?;
        }
        Ok(())
    }

    fn ballast_path(&self) -> PathBuf {
        self.folder.root.join("ballast")
    }
}
