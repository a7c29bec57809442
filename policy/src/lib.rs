//! How many copies a file wants, where, and which server to ask.

pub mod allocation;
pub mod community;
pub mod contracts;
mod fingerprint;
