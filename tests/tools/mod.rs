//! The protocols that other people's tools speak: tus, and Metalink/HTTP.

mod downloaders;
mod tus;
