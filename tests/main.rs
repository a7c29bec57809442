//! Black-box tests: real `granary` processes, reached as their users reach them.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]
#![allow(unreachable_pub, reason = "a test binary exports nothing")]

mod cli;
mod cluster;
mod compatibility;
mod docker;
mod faults;
mod harness;
mod http;
mod install;
mod monitoring;
mod policies;
mod recovery;
mod s3;
mod security;
mod serve;
mod tools;
mod wan;
mod web;
