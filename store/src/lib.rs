//! Immutable, checksummed bytes on one node's disk.
