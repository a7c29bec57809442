//! The macro that turns one list of settings into a struct, its reader and its description.

/// What the sample file and the check for unknown keys know of a setting.
pub(super) struct Key {
    pub(super) name: &'static str,
    pub(super) doc: &'static [&'static str],
    /// The name of the method of `Sources` that reads it.
    pub(super) reader: &'static str,
    /// The default, or an example if there is none.
    pub(super) text: &'static str,
}

impl Key {
    /// The key that names a file holding this one's value, if it is a secret.
    pub(super) fn file_form(&self) -> Option<String> {
        (self.reader == "secret").then(|| format!("{}_file", self.name))
    }

    pub(super) fn sample(&self) -> String {
        let Self { name, text, .. } = self;
        let doc: String = self.doc.iter().map(|line| format!("#{line}\n")).collect();
        let example = if self.reader == "default" { "" } else { "# For example:\n" };
        let bare = text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok();
        let quote = if bare { "" } else { "\"" };
        format!("{doc}{example}#{name} = {quote}{text}{quote}\n")
    }
}

/// Each entry reads `name: Type = reader("default or example", parser);`, where the reader is a
/// method of `Sources` and the parser a function of `parse`.
macro_rules! settings {
    ($(
        $(#[doc = $doc:literal])+
        $name:ident: $type:ty = $reader:ident($text:literal $(, $parser:ident)?);
    )+) => {
        /// Everything an operator can set. Its `Debug` form shows no secret.
        #[derive(Debug, Clone)]
        pub struct Settings {
            $($(#[doc = $doc])+ pub $name: $type,)+
        }

        impl Settings {
            pub(super) fn read(
                sources: &super::sources::Sources,
            ) -> Result<Self, super::SettingsError> {
                Ok(Self {
                    $($name: sources.$reader(
                        &const { settings!(@key $name $reader $text $($doc)+) },
                        $(super::parse::$parser)?
                    )?,)+
                })
            }
        }

        pub(super) const KEYS: &[super::declare::Key] =
            &[$(settings!(@key $name $reader $text $($doc)+),)+];
    };
    (@key $name:ident $reader:ident $text:literal $($doc:literal)+) => {
        super::declare::Key {
            name: stringify!($name),
            doc: &[$($doc),+],
            reader: stringify!($reader),
            text: $text,
        }
    };
}

pub(super) use settings;
