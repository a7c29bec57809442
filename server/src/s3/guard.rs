//! What must be refused before `s3s` sees it, judged by the request's head.

use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, header, request::Parts};
use s3s::{S3Result, s3_error};

use super::call::parameters;

const AMAZON: &str = "x-amz-";
const MAX_PRESIGNED_SECONDS: u32 = 7 * 24 * 60 * 60;
/// The parameters of a presigned URL that are not headers in disguise.
const SIGNATURE: [&str; 7] =
    ["algorithm", "credential", "date", "expires", "signedheaders", "signature", "content-sha256"];

/// Also says whether the request claims to be signed.
pub(super) fn check(request: &mut Parts) -> S3Result<bool> {
    let Parts { method, uri, headers, .. } = request;
    let parameter =
        |wanted| parameters(uri).find(|(name, _)| name == wanted).map(|(_, value)| value);
    if *method == Method::POST && is_form(headers) {
        // The library would hold the whole form in memory before anyone is authorised.
        return Err(s3_error!(
            NotImplemented,
            "uploads by form are not supported; use a presigned PUT"
        ));
    }
    if parameter("Signature").is_some() {
        return Err(old_signature());
    }
    if parameter("X-Amz-Signature").is_some() {
        let lifetime = parameter("X-Amz-Expires").and_then(|seconds| seconds.parse::<u32>().ok());
        if lifetime.is_none_or(|seconds| seconds > MAX_PRESIGNED_SECONDS) {
            return Err(s3_error!(
                AccessDenied,
                "X-Amz-Expires must be given, and be seven days at most"
            ));
        }
        check_coverage(headers, &parameter("X-Amz-SignedHeaders").unwrap_or_default())?;
        lift_parameters(uri, headers)?;
    } else if let Some(authorization) = headers.get(header::AUTHORIZATION) {
        check_coverage(headers, signed_headers(authorization)?)?;
    } else {
        return Ok(false);
    }
    check_values(headers).map(|()| true)
}

fn is_form(headers: &HeaderMap) -> bool {
    let mut types = headers.get_all(header::CONTENT_TYPE).iter();
    types.any(|value| value.as_bytes().to_ascii_lowercase().starts_with(b"multipart/form-data"))
}

fn old_signature() -> s3s::S3Error {
    s3_error!(
        InvalidRequest,
        "The authorization mechanism you have provided is not supported. Please use AWS4-HMAC-SHA256."
    )
}

/// It must be the very list that the library reads, so anything unusual is refused.
fn signed_headers(authorization: &HeaderValue) -> S3Result<&str> {
    let fields =
        authorization.to_str().ok().and_then(|value| value.strip_prefix("AWS4-HMAC-SHA256 "));
    let list = match fields.ok_or_else(old_signature)?.split(',').collect::<Vec<_>>()[..] {
        [_credential, list, _signature] => list.trim_start().strip_prefix("SignedHeaders="),
        _ => None,
    };
    list.ok_or_else(|| {
        s3_error!(AuthorizationHeaderMalformed, "expected Credential, SignedHeaders and Signature")
    })
}

/// Else whoever holds a URL for one upload could add `x-amz-copy-source` and copy any file to it.
fn check_coverage(headers: &HeaderMap, signed: &str) -> S3Result<()> {
    // The digest of the body can only narrow what a signature allows.
    let matters = |name: &&str| {
        *name == "host" || name.starts_with(AMAZON) && *name != "x-amz-content-sha256"
    };
    let mut names = headers.keys().map(HeaderName::as_str).filter(matters);
    match names.find(|name| !signed.split(';').any(|covered| covered == *name)) {
        Some(name) => {
            Err(s3_error!(AccessDenied, "the signature does not cover the header {name}"))
        }
        None => Ok(()),
    }
}

/// Some SDKs presign `x-amz-*` headers as parameters, where the library would overlook them.
fn lift_parameters(uri: &Uri, headers: &mut HeaderMap) -> S3Result<()> {
    for (name, value) in parameters(uri) {
        let name = name.to_ascii_lowercase();
        let lifts = name.strip_prefix(AMAZON).is_some_and(|rest| !SIGNATURE.contains(&rest));
        // A presigner that has no body yet states the checksum of an empty one.
        if lifts && (&*name, &*value) != ("x-amz-checksum-crc32", "AAAAAA==") {
            let (Ok(header), Ok(value)) =
                (HeaderName::try_from(&name), HeaderValue::try_from(&*value))
            else {
                return Err(s3_error!(InvalidArgument, "an x-amz-* parameter cannot be a header"));
            };
            headers.entry(header).or_insert(value);
        }
    }
    Ok(())
}

fn check_values(headers: &HeaderMap) -> S3Result<()> {
    for (name, value) in headers.iter().filter(|(name, _)| name.as_str().starts_with(AMAZON)) {
        // The library leaves what is not UTF-8 out of the signature, and panics on this one
        // encoded word.
        let Ok(value) = str::from_utf8(value.as_bytes()) else {
            return Err(s3_error!(InvalidArgument, "the header {name} is not UTF-8"));
        };
        if value.split_whitespace().any(|word| word == "=?=") {
            return Err(s3_error!(InvalidArgument, "the header {name} has a broken RFC 2047 word"));
        }
    }
    Ok(())
}
