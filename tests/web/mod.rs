//! The web pages: three journeys in headless Chromium, and their guards over plain HTTP.

mod browser;
mod folders;
mod guest;
mod operator;
mod sessions;
mod user;
mod wan;

/// A name that would do harm wherever it was taken for markup, a URL or a path.
const AWKWARD: &str = "<b onclick=\"x\">é&'?#%41 +.txt";
