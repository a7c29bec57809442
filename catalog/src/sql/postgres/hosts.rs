//! Reads a PostgreSQL URL that may name several hosts.

use sqlx::{ConnectOptions, postgres::PgConnectOptions};

use crate::Error;

/// One set of options for each host. Errors never quote the URL, which may hold a password.
pub(super) fn parse(url: &str) -> Result<Vec<PgConnectOptions>, Error> {
    let invalid = |why: &dyn std::fmt::Display| {
        Error::unusable(format!("{why}; expected postgres://user@host1:5432,host2:5432/database"))
    };
    let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"));
    let rest = rest.ok_or_else(|| invalid(&"the URL has another scheme"))?;
    let (authority, tail) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    let options = |host: &str| {
        let mut url = url::Url::parse(&format!("postgres://{user}{host}{tail}"))
            .map_err(|error| invalid(&error))?;
        // Choosing the primary is ours to do, and the driver would warn on each start.
        let kept: Vec<_> = url
            .query_pairs()
            .into_owned()
            .filter(|(key, _)| key != "target_session_attrs")
            .collect();
        url.query_pairs_mut().clear().extend_pairs(kept);
        let options = PgConnectOptions::from_url(&url).map_err(|error| invalid(&error))?;
        Ok(options.application_name("granary").disable_statement_logging())
    };
    hosts.split(',').map(options).collect()
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn each_host_gets_the_user_and_the_database() {
        let hosts = parse("postgres://ann:a,b%40@one:1,[::1]:2/db?sslmode=require").unwrap();
        let seen = hosts.iter().map(|h| (h.get_username(), h.get_port(), h.get_database()));
        assert!(seen.eq([("ann", 1, Some("db")), ("ann", 2, Some("db"))]));
    }

    #[test]
    fn an_error_does_not_show_the_password() {
        for url in ["mysql://a:hunter2@h/db", "postgres://a:hunter2@h:port/db"] {
            assert!(!parse(url).unwrap_err().to_string().contains("hunter2"));
        }
    }
}
