//! The passwords of links.

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use tokio::{sync::Semaphore, task::spawn_blocking};

use crate::error::{Error, Result};

/// Each hash takes a core and 19 MiB for a while.
static HASHING: Semaphore = Semaphore::const_new(1);

pub(crate) async fn hash_password(password: String) -> Result<String> {
    let hash = slowly(move || Argon2::default().hash_password(password.as_bytes())).await?;
    hash.map(|hash| hash.to_string()).map_err(Error::internal)
}

pub(crate) async fn verify_password(password: &str, hash: &str) -> Result<bool> {
    let (password, hash) = (password.to_owned(), PasswordHash::new(hash).map_err(Error::internal)?);
    slowly(move || Argon2::default().verify_password(password.as_bytes(), &hash).is_ok()).await
}

async fn slowly<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let turn = HASHING.acquire().await.map_err(Error::internal)?;
    Ok(spawn_blocking(move || (work(), turn).0).await?)
}
