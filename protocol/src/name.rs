//! Names that people choose.

use std::{fmt, net::Ipv4Addr, str::FromStr, sync::Arc};

use crate::{Invalid, text::serde_as_text};

macro_rules! name {
    ($(#[$doc:meta])* $type:ident, $kind:literal, $check:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $type(Arc<str>);

        impl $type {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $type {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                $check(text).map(|()| Self(text.into())).map_err(|rule| Invalid { kind: $kind, rule })
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&self.0, f)
            }
        }

        serde_as_text!($type);
    };
}

name! {
    /// A bucket's name, under S3's rules.
    BucketName, "bucket name", check_bucket
}
name! {
    /// A file's name within its bucket, kept exactly as given. It may hold any character: show it
    /// through [`Escaped`](crate::Escaped) or `Debug`.
    Key, "key", check_key
}
name! {
    /// A node's name, made when its data folder is first used.
    NodeName, "node name", check_label
}
name! {
    /// A place whose nodes are near each other and may fail together.
    SiteName, "site name", check_label
}
name! {
    /// A user's name.
    UserName, "user name", check_label
}

fn ensure(holds: bool, rule: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(rule) }
}

fn check_bucket(text: &str) -> Result<(), &'static str> {
    let allowed = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'-' || b == b'.';
    let label = |part: &str| !part.is_empty() && !part.starts_with('-') && !part.ends_with('-');
    ensure((3..=63).contains(&text.len()), "use 3 to 63 characters")?;
    ensure(text.bytes().all(allowed), "use lowercase letters, digits, hyphens and dots")?;
    ensure(text.split('.').all(label), "put a letter or digit at each end and beside each dot")?;
    ensure(text.parse::<Ipv4Addr>().is_err(), "it must not look like an IP address")?;
    ensure(!text.starts_with("xn--"), "it must not start with `xn--`")
}

fn check_key(text: &str) -> Result<(), &'static str> {
    ensure((1..=1024).contains(&text.len()), "use 1 to 1,024 bytes of UTF-8")?;
    ensure(text != "." && text != "..", "a URL cannot carry `.` or `..`")
}

fn check_label(text: &str) -> Result<(), &'static str> {
    let allowed = |b: u8| b.is_ascii_alphanumeric() || b"-_.@".contains(&b);
    ensure((1..=64).contains(&text.len()), "use 1 to 64 characters")?;
    ensure(text.bytes().all(allowed), "use ASCII letters, digits and `-_.@`")?;
    ensure(text.starts_with(|c: char| c.is_ascii_alphanumeric()), "start with a letter or digit")
}

impl Key {
    /// What a download of this key is called: its last segment.
    pub fn file_name(&self) -> &str {
        self.0.rsplit('/').find(|segment| !segment.is_empty()).unwrap_or("download")
    }
}

#[cfg(test)]
mod tests {
    use super::{BucketName, Key};

    #[test]
    fn bucket_names_follow_s3() {
        for good in ["abc", "a-1.b", &"a".repeat(63)] {
            assert!(good.parse::<BucketName>().is_ok(), "{good}");
        }
        for bad in ["ab", "Abc", "a_b", "-ab", "ab-", "a..b", "a.-b", "10.0.0.1", &"a".repeat(64)] {
            assert!(bad.parse::<BucketName>().is_err(), "{bad}");
        }
    }

    #[test]
    fn keys_are_limited_in_bytes_and_checked_in_json_too() {
        assert!("é".repeat(512).parse::<Key>().is_ok());
        for bad in ["", ".", "..", &"é".repeat(513)] {
            assert!(serde_json::from_value::<Key>(bad.into()).is_err(), "{bad}");
        }
    }
}
