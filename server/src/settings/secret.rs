//! Values that must not reach a log.

use std::{fmt, str::FromStr};

/// Text that has no `Display`, and whose `Debug` hides it.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Secret {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.is_empty() { Err("it is empty") } else { Ok(Self(text.to_owned())) }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Where the catalog is. It stays text, because a list of hosts is not a valid URL. `Display` and
/// `Debug` leave out the password and the parameters, which may hold one too.
#[derive(Clone)]
pub struct CatalogUrl(String);

impl CatalogUrl {
    pub fn reveal(&self) -> &str {
        &self.0
    }

    pub fn is_postgres(&self) -> bool {
        self.0.starts_with("postgres://") || self.0.starts_with("postgresql://")
    }
}

impl FromStr for CatalogUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = Self(text.to_owned());
        if url.is_postgres() || text.starts_with("sqlite:") {
            Ok(url)
        } else {
            Err("expected postgres://user@host:5432/database or sqlite:PATH")
        }
    }
}

impl fmt::Display for CatalogUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((scheme, rest)) = self.0.split_once("://").filter(|_| self.is_postgres()) else {
            return f.write_str(&self.0);
        };
        // People leave `@` and `?` unescaped in passwords, so show only what is before the first
        // `?` and after the last `@`. If those overlap, it is unclear where the password is.
        let start = rest.rfind('@').map_or(0, |at| at + 1);
        let end = rest.find('?').unwrap_or(rest.len());
        write!(f, "{scheme}://{}", rest.get(start..end).unwrap_or(".."))
    }
}

impl fmt::Debug for CatalogUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
