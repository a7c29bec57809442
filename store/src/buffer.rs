//! Buffers for one block, reused so that a fast download neither allocates nor clears memory.

use std::{
    mem,
    ops::{Deref, DerefMut},
};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::BLOCK_BYTES;

const MAX_IDLE: usize = 64;

static IDLE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

/// Its first contents are arbitrary: fill all of it.
pub(crate) struct Buffer(Vec<u8>);

impl Buffer {
    /// Only whole blocks are pooled, so a small blob in the cache takes no more than its size.
    pub(crate) fn new(len: usize) -> Self {
        let reused = if len == BLOCK_BYTES as usize { IDLE.lock().pop() } else { None };
        Self(reused.unwrap_or_else(|| vec![0; len]))
    }

    pub(crate) fn freeze(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.0.len() == BLOCK_BYTES as usize {
            let mut idle = IDLE.lock();
            if idle.len() < MAX_IDLE {
                idle.push(mem::take(&mut self.0));
            }
        }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}
