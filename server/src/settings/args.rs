//! The flags of `granary serve`.

use std::{ffi::OsString, path::PathBuf};

use granary_protocol::SiteName;

use super::parse;

/// The settings that have a flag. No secret is among them: flags show in the process list.
#[derive(Clone, Default, clap::Args)]
#[command(
    about = None,
    long_about = None,
    after_help = "Every setting is also a GRANARY_* variable and a key of the settings file. \
                  A flag beats a variable, which beats the file."
)]
pub struct ServeArgs {
    /// The folder for this node's files [default: in your data folder]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The address to serve on [default: 127.0.0.1:7070]
    #[arg(long, value_name = "ADDR", value_parser = accepted_by(parse::address))]
    listen: Option<String>,
    /// Where clients and other nodes reach this one [default: the listen address]
    #[arg(long, value_name = "URL", value_parser = accepted_by(parse::base_url))]
    advertise: Option<String>,
    /// The place this node is in; copies are spread over sites
    #[arg(long, value_name = "NAME", value_parser = accepted_by(parse::checked::<SiteName>))]
    site: Option<String>,
    /// How much to store at most, such as 500GB [default: what the disk holds]
    #[arg(long, value_name = "SIZE", value_parser = accepted_by(parse::size))]
    capacity: Option<String>,
    /// Join the cluster at postgres://user@host1:5432,host2:5432/db [default: SQLite, one node]
    // Checked later, because clap's error would quote the password.
    #[arg(long, value_name = "URL")]
    catalog: Option<String>,
    /// Serve the S3 API on this address too
    #[arg(long, value_name = "ADDR", value_parser = accepted_by(parse::address))]
    s3_listen: Option<String>,
    /// A TOML settings file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Lets clap refuse a bad value as a wrong call, and keeps the text of a good one.
fn accepted_by<T>(parse: parse::Parser<T>) -> impl Fn(&str) -> Result<String, String> + Clone {
    move |text| parse(text).map(|_| text.to_owned())
}

impl ServeArgs {
    /// The flags that were given, by the name of their setting.
    pub(super) fn given(&self) -> impl Iterator<Item = (&'static str, OsString)> {
        let text = |flag: &Option<String>| flag.as_ref().map(OsString::from);
        let path = |flag: &Option<PathBuf>| flag.as_ref().map(OsString::from);
        [
            ("data", path(&self.data)),
            ("listen", text(&self.listen)),
            ("advertise", text(&self.advertise)),
            ("site", text(&self.site)),
            ("capacity", text(&self.capacity)),
            ("catalog", text(&self.catalog)),
            ("s3_listen", text(&self.s3_listen)),
            ("config", path(&self.config)),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
    }
}

/// Names the flags without their values, since the catalog's may hold a password.
impl std::fmt::Debug for ServeArgs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.given().map(|(name, _)| name)).finish()
    }
}
