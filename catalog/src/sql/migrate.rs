//! Brings a database's tables up to this release's format.

use crate::Error;

/// `version` counts the migrations that have run. `needs` is how many of them a release must know
/// to work with the tables; a migration that older releases cannot live with raises it.
pub(super) const PREPARE: &str = "
    CREATE TABLE IF NOT EXISTS format (version BIGINT NOT NULL, needs BIGINT NOT NULL);
    INSERT INTO format SELECT 0, 1 WHERE NOT EXISTS (SELECT 1 FROM format)";
pub(super) const FORMAT: &str = "SELECT version, needs FROM format";

/// The script that runs the migrations still missing and commits.
pub(super) fn script((version, needs): (i64, i64), migrations: &[&str]) -> Result<String, Error> {
    let known = migrations.len();
    if usize::try_from(needs).map_or(true, |needs| needs > known) {
        return Err(Error::unusable(format!(
            "it has format {version}, from a newer release; this one reads up to format {known}"
        )));
    }
    let missing = (1..).zip(migrations).filter(|(number, _)| *number > version);
    let steps =
        missing.map(|(number, sql)| format!("{sql}\nUPDATE format SET version = {number};\n"));
    Ok(steps.chain(["COMMIT".to_owned()]).collect())
}

#[cfg(test)]
mod tests {
    use super::script;

    #[test]
    fn only_missing_migrations_run_and_a_newer_format_is_refused() {
        let migrations = ["one;", "two;"];
        let expected = "two;\nUPDATE format SET version = 2;\nCOMMIT";
        assert_eq!(script((1, 1), &migrations).unwrap(), expected);
        assert_eq!(script((3, 2), &migrations).unwrap(), "COMMIT");
        assert!(script((3, 3), &migrations).unwrap_err().to_string().contains("newer release"));
    }
}
