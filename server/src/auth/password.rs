//! The passwords of links.

use std::time::Instant;

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use granary_protocol::{Code, ShareId};
use tokio::{sync::Semaphore, task::spawn_blocking};

use super::guesses::{Guesser, Guesses, Origin};
use crate::{
    error::{Error, Result},
    net::Caller,
    node::Node,
};

/// Each hash takes a core and 19 MiB for a while.
static HASHING: Semaphore = Semaphore::const_new(1);

pub(crate) async fn hash_password(password: String) -> Result<String> {
    let hash = slowly(move || Argon2::default().hash_password(password.as_bytes())).await?;
    hash.map(|hash| hash.to_string()).map_err(Error::internal)
}

/// Only an address's first right try is hashed slowly, so that ranges and resumes are quick.
pub(crate) async fn verify_password(
    node: &Node,
    caller: &Caller,
    link: ShareId,
    password: &str,
    hash: &str,
) -> Result<()> {
    let mark = node.keys.client.sign(&[hash.as_bytes(), password.as_bytes()]);
    let attempt = Attempt { guesses: node.guesses.clone(), origin: caller.ip().into(), link, mark };
    if attempt.is_known_right()? {
        return Ok(());
    }
    let (password, hash) = (password.to_owned(), PasswordHash::new(hash).map_err(Error::internal)?);
    slowly(move || attempt.judge(&password, &hash)).await?
}

struct Attempt {
    guesses: Guesses,
    origin: Origin,
    link: ShareId,
    mark: blake3::Hash,
}

impl Attempt {
    /// Fails if no guess is left, whatever the password: another answer would give it away. Those
    /// who have been let in before are not locked out by guesses from elsewhere.
    fn is_known_right(&self) -> Result<bool> {
        self.guesses.check(Guesser::Passwords(self.origin), Instant::now())?;
        if self.guesses.is_proven(self.origin, self.mark) {
            return Ok(true);
        }
        self.guesses.check(Guesser::Link(self.link), Instant::now()).map(|()| false)
    }

    /// Runs in its turn and to its end, so neither many tries at once nor leaving early evades
    /// the count.
    fn judge(&self, password: &str, hash: &PasswordHash) -> Result<()> {
        if self.is_known_right()?
            || Argon2::default().verify_password(password.as_bytes(), hash).is_ok()
        {
            self.guesses.prove(self.origin, self.mark);
            return Ok(());
        }
        self.guesses.count(Guesser::Passwords(self.origin), Instant::now())?;
        self.guesses.count(Guesser::Link(self.link), Instant::now())?;
        Err(Error::new(Code::PasswordRequired, "the password is wrong"))
    }
}

async fn slowly<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let turn = HASHING.acquire().await.map_err(Error::internal)?;
    Ok(spawn_blocking(move || (work(), turn).0).await?)
}
