//! How checked values become text and come back.

use std::fmt::{self, Write as _};

use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};

/// Text that is not the kind of value it was offered as.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("invalid {kind}: {rule}")]
pub struct Invalid {
    pub(crate) kind: &'static str,
    pub(crate) rule: &'static str,
}

/// Shows users' text without letting it steer a terminal or forge a line.
#[derive(Debug, Clone, Copy)]
pub struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            let reorders = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if c.is_control() || reorders {
                write!(f, "{}", c.escape_default())
            } else {
                f.write_char(c)
            }
        })
    }
}

/// Serialises a type through its `Display` and `FromStr`, so JSON cannot skip the check. The
/// API's description calls it a string, or one of the words given.
macro_rules! serde_as_text {
    ($type:ty $(, $word:literal)*) => {
        impl utoipa::PartialSchema for $type {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                $crate::text::schema(&[$($word),*])
            }
        }

        impl utoipa::ToSchema for $type {}

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                out.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

/// Declares a fixed number of bytes that are written in hexadecimal.
macro_rules! hex_bytes {
    ($(#[$doc:meta])* $type:ident, $len:literal, $kind:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $type([u8; $len]);

        impl $type {
            pub const fn from_bytes(bytes: [u8; $len]) -> Self {
                Self(bytes)
            }

            pub const fn as_bytes(&self) -> &[u8; $len] {
                &self.0
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Invalid;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let rule = concat!("expected ", $len, " bytes in hexadecimal");
                hex::FromHex::from_hex(text).map(Self).map_err(|_| $crate::Invalid { kind: $kind, rule })
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                // On the stack, since every download prints several of these.
                let mut digits = [0; 2 * $len];
                hex::encode_to_slice(self.0, &mut digits).map_err(|_| std::fmt::Error)?;
                f.pad(str::from_utf8(&digits).map_err(|_| std::fmt::Error)?)
            }
        }

        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }

        $crate::text::serde_as_text!($type);
    };
}

/// Declares an enum whose variants are spelled as fixed words.
macro_rules! words {
    ($(#[$doc:meta])* $type:ident, $kind:literal { $($(#[$about:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $type {
            $($(#[$about])* $variant,)+
        }

        impl $type {
            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Invalid;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match text {
                    $($word => Ok(Self::$variant),)+
                    _ => Err($crate::Invalid { kind: $kind, rule: concat!("expected one of" $(, " `", $word, "`")+) }),
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }

        $crate::text::serde_as_text!($type $(, $word)+);
    };
}

pub(crate) fn schema(words: &[&str]) -> RefOr<Schema> {
    let words = Some(words.iter().copied()).filter(|words| words.len() > 0);
    ObjectBuilder::new().schema_type(Type::String).enum_values(words).into()
}

pub(crate) use {hex_bytes, serde_as_text, words};

#[cfg(test)]
mod tests {
    use super::Escaped;

    #[test]
    fn control_characters_are_spelled_out_and_letters_stay() {
        assert_eq!(Escaped("a\x1b[2J\n報告\u{202e}").to_string(), r"a\u{1b}[2J\n報告\u{202e}");
    }
}
