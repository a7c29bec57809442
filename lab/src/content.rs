//! The files that experiments move. Their bytes follow from their name, so none has to be carried
//! into a container, and every download can be checked.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use anyhow::Result;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Content {
    pub(crate) name: String,
    pub(crate) size: u64,
}

impl Content {
    pub(crate) fn new(name: &str, size: u64) -> Self {
        Self { name: name.to_owned(), size }
    }

    fn bytes(&self) -> impl Read {
        let stream = blake3::Hasher::new().update(self.name.as_bytes()).finalize_xof();
        BufReader::with_capacity(1 << 20, stream).take(self.size)
    }

    pub(crate) fn write(&self, to: &Path) -> Result<()> {
        io::copy(&mut self.bytes(), &mut File::create(to)?)?;
        Ok(())
    }

    pub(crate) fn digest(&self) -> Result<String> {
        Ok(blake3::Hasher::new().update_reader(self.bytes())?.finalize().to_string())
    }
}
