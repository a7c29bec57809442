//! The policies `availability`, `community` and `backup`, and changing a bucket's policy.

mod availability;
mod settings;
mod wan;
