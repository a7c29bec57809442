//! A Granary node: its fronts, operations and background workers.

#![allow(dead_code, unused_imports)]

mod http;
mod learn;
mod net;
mod settings;

pub use net::NetError;
pub use settings::{CatalogUrl, LogFormat, Secret, ServeArgs, Settings, SettingsError};
