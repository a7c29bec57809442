//! The settings of a bucket's policy, as flags.

use std::num::{NonZeroU32, NonZeroU64};

use bytesize::ByteSize;
use clap::Args;
use granary_protocol::{PolicySettings, Strategy};
use serde_json::json;

use super::values;

#[derive(Debug, Args)]
#[command(next_help_heading = "Policy settings")]
pub(super) struct PolicyFlags {
    /// fixed, backup: how many copies each file gets
    #[arg(long, value_name = "N")]
    copies: Option<u32>,
    /// availability: the room for all copies together, such as 2TB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    budget: Option<NonZeroU64>,
    /// availability: how the budget is divided: greedy, uniform or proportional
    #[arg(long, value_name = "NAME")]
    strategy: Option<Strategy>,
    /// community: how many of a site's nodes are asked in turn
    #[arg(long, value_name = "N")]
    winners: Option<NonZeroU32>,
    /// community: the size of the pieces that are spread over a site, such as 8MiB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    fragment_size: Option<NonZeroU64>,
    /// backup: the longest round trip from the owner to a near copy
    #[arg(long, value_name = "MS")]
    near_ms: Option<u32>,
    /// backup: the shortest round trip to the far copy
    #[arg(long, value_name = "MS")]
    far_min_ms: Option<u32>,
    /// backup: the longest round trip to the far copy
    #[arg(long, value_name = "MS")]
    far_max_ms: Option<u32>,
    /// backup: the time in which a node should be able to take all its copies, such as 8h
    #[arg(long, value_name = "SPAN", value_parser = values::lifetime)]
    backup_window: Option<u64>,
    /// backup: the least time between two moves of a file, such as 1d
    #[arg(long, value_name = "SPAN", value_parser = values::lifetime)]
    commit_period: Option<u64>,
    /// Any setting by its name in the API; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = policy_setting)]
    settings: Vec<PolicySettings>,
}

impl From<PolicyFlags> for PolicySettings {
    fn from(flags: PolicyFlags) -> Self {
        let named = Self {
            copies: flags.copies,
            budget: flags.budget.map(NonZeroU64::get),
            strategy: flags.strategy,
            winners: flags.winners,
            fragment_size: flags.fragment_size,
            near_ms: flags.near_ms,
            far_min_ms: flags.far_min_ms,
            far_max_ms: flags.far_max_ms,
            backup_window: flags.backup_window,
            commit_period: flags.commit_period,
            ..Self::default()
        };
        flags.settings.into_iter().fold(named, |older, newer| newer.or(older))
    }
}

fn size(text: &str) -> Result<NonZeroU64, &'static str> {
    let bytes = text.parse::<ByteSize>().ok().and_then(|size| NonZeroU64::new(size.as_u64()));
    bytes.ok_or("give a size above zero, such as 500GB or 64MiB")
}

/// Goes through the wire form, so that every policy's settings work without a flag each.
fn policy_setting(text: &str) -> Result<PolicySettings, String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    let size =
        || value.parse::<ByteSize>().map_or_else(|_| json!(value), |size| json!(size.as_u64()));
    let value = serde_json::from_str(value).unwrap_or_else(|_| size());
    match serde_json::from_value(json!({ name.replace('-', "_"): value })) {
        Ok(setting) if setting == PolicySettings::default() => {
            Err("no policy has that setting".into())
        }
        parsed => parsed.map_err(|error| error.to_string()),
    }
}
