//! The style sheet, the scripts and the icon, which are part of the binary.

use std::sync::LazyLock;

use axum::response::IntoResponse;
use granary_protocol::Code;
use http::header;

use crate::{
    error::{Error, Result},
    http::Names,
};

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: &[(&str, &str, &str)] = &[
    ("icon.svg", "image/svg+xml", include_str!("../../assets/icon.svg")),
    ("link.js", SCRIPT, include_str!("../../assets/link.js")),
    ("page.js", SCRIPT, include_str!("../../assets/page.js")),
    ("style.css", "text/css; charset=utf-8", include_str!("../../assets/style.css")),
    ("upload.js", SCRIPT, include_str!("../../assets/upload.js")),
];

/// Changes with any asset, so that browsers may keep them for good.
pub(super) static EDITION: LazyLock<String> = LazyLock::new(|| {
    let mut hasher = blake3::Hasher::new();
    ASSETS.iter().for_each(|(.., text)| _ = hasher.update(text.as_bytes()));
    hex::encode(&hasher.finalize().as_bytes()[..6])
});

pub(super) async fn serve(Names(name): Names<String>, uri: http::Uri) -> Result<impl IntoResponse> {
    let asset = ASSETS.iter().find(|(known, ..)| *known == name);
    let (_, kind, text) =
        asset.ok_or_else(|| Error::new(Code::NotFound, "there is no such asset"))?;
    // During an upgrade, the page may have come from a node of another release.
    let lasts = uri.query() == Some(&EDITION);
    let cache = if lasts { "public, max-age=31536000, immutable" } else { "no-cache" };
    let headers = [
        (header::CONTENT_TYPE, *kind),
        (header::CACHE_CONTROL, cache),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, *text))
}
