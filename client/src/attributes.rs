//! What a restore needs besides the bytes: the modification time and the executable bit.

use std::{
    fs::{File, Metadata},
    io,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

/// Seconds since the Unix epoch with a decimal fraction, as rclone keeps it over S3.
const MODIFIED: &str = "mtime";
const EXECUTABLE: &str = "executable";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Attributes {
    modified: Option<SystemTime>,
    executable: bool,
}

impl Attributes {
    pub(crate) fn of(file: &Metadata) -> Self {
        Self { modified: file.modified().ok(), executable: mode::is_executable(file) }
    }

    /// From a stored file's metadata. Anyone may have written that, so nonsense counts as absent.
    pub(crate) fn from_items<'a>(item: impl Fn(&str) -> Option<&'a str>) -> Self {
        Self {
            modified: item(MODIFIED).and_then(parse_time),
            executable: item(EXECUTABLE) == Some("true"),
        }
    }

    pub(crate) fn stored_with(file: &granary_protocol::api::File) -> Self {
        Self::from_items(|name| file.metadata.get(name).map(String::as_str))
    }

    pub(crate) fn items(self) -> impl Iterator<Item = (&'static str, String)> {
        let modified = self.modified.map(|time| (MODIFIED, format_time(time)));
        modified.into_iter().chain(self.executable.then(|| (EXECUTABLE, "true".to_owned())))
    }

    /// Gives `file` these attributes. One stored without any keeps what it has.
    pub(crate) fn apply(self, file: &File) -> io::Result<()> {
        let metadata = file.metadata()?;
        if self != Self::default() && self.executable != mode::is_executable(&metadata) {
            mode::set_executable(file, &metadata, self.executable)?;
        }
        match self.modified {
            Some(time) if metadata.modified().ok() != Some(time) => file.set_modified(time),
            _ => Ok(()),
        }
    }
}

fn format_time(time: SystemTime) -> String {
    let (sign, span) = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => ("", after),
        Err(before) => ("-", before.duration()),
    };
    format!("{sign}{}.{:09}", span.as_secs(), span.subsec_nanos())
}

fn parse_time(text: &str) -> Option<SystemTime> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let (seconds, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let span = Duration::new(seconds.parse().ok()?, format!("{fraction:0<9.9}").parse().ok()?);
    if text.starts_with('-') { UNIX_EPOCH.checked_sub(span) } else { UNIX_EPOCH.checked_add(span) }
}

#[cfg(unix)]
mod mode {
    use std::{
        fs::{File, Metadata, Permissions},
        io,
        os::unix::fs::PermissionsExt as _,
    };

    pub(super) fn is_executable(file: &Metadata) -> bool {
        file.is_file() && file.permissions().mode() & 0o100 != 0
    }

    /// Whoever may read the file may run it, so the umask is respected.
    pub(super) fn set_executable(file: &File, now: &Metadata, executable: bool) -> io::Result<()> {
        let plain = now.permissions().mode() & 0o666;
        let run = if executable { (plain & 0o444) >> 2 } else { 0 };
        file.set_permissions(Permissions::from_mode(plain | run))
    }
}

#[cfg(not(unix))]
mod mode {
    use std::{
        fs::{File, Metadata},
        io,
    };

    pub(super) fn is_executable(_: &Metadata) -> bool {
        false
    }

    pub(super) fn set_executable(_: &File, _: &Metadata, _: bool) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::{format_time, parse_time};

    #[test]
    fn times_keep_their_nanoseconds_and_nonsense_is_ignored() {
        for text in ["1700000000.000000042", "0.000000000", "-1.500000000"] {
            assert_eq!(format_time(parse_time(text).unwrap()), text);
        }
        assert_eq!(format_time(parse_time("7.25").unwrap()), "7.250000000");
        for text in ["", "soon", "1.é", "18446744073709551615.999999999"] {
            assert_eq!(parse_time(text), None, "{text}");
        }
    }
}
