//! Who is asking, and what they may do.

mod access;
mod guesses;
mod keys;
mod pass;
mod password;
mod seal;
pub(crate) mod session;

pub(crate) use access::{Account, Actor, Need, authenticate, hash_token};
pub(crate) use guesses::Guesses;
pub(crate) use keys::{Key as SigningKey, Keys, secret_check};
pub(crate) use pass::Pass;
pub(crate) use password::{hash_password, verify_password};
