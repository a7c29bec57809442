//! Asking for a secret, which is never an argument since other users can read those.

use std::io::{self, BufRead as _, IsTerminal as _, Read as _};

use crate::{Error, disk::blocking};

const MAX_LINE: u64 = 4096;

/// Prompts for `what` on a terminal; otherwise reads a line of standard input.
pub(super) async fn ask(what: &'static str) -> Result<String, Error> {
    let read = blocking(move || {
        if io::stdin().is_terminal() {
            return rpassword::prompt_password(format!("Enter the {what}: "));
        }
        let line = io::stdin().lock().take(MAX_LINE).lines().next().transpose()?;
        Ok(line.unwrap_or_default().trim_start_matches('\u{feff}').to_owned())
    });
    match read.await {
        Ok(secret) if !secret.is_empty() => Ok(secret),
        Ok(_) => Err(Error::Usage(format!("no {what} was given; type it, or pipe it in"))),
        Err(error) => Err(Error::Failed(format!("cannot read the {what}: {error}"))),
    }
}
