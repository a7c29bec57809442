//! The requests of tus, and their answers.

use std::sync::Arc;

use axum::{
    Json,
    body::Body,
    extract::{Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::post,
};
use granary_protocol::{Code, Problem};
use http::{
    HeaderMap, HeaderValue, Method, StatusCode,
    header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, LOCATION},
};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{
    append::{Sender, append, make_room},
    create::create,
    headers::{
        self, ALGORITHMS, BYTES_TYPE, CHECKSUM, DEFER_LENGTH, LENGTH, METADATA, OFFSET, RESUMABLE,
    },
    record::{UploadId, no_such_upload},
    uploads::{Turn, Upload},
};
use crate::{
    auth::Account,
    error::{Error, Result},
    http::{Base, Names, identify},
    net::Caller,
    node::Node,
};

const VERSION: HeaderValue = HeaderValue::from_static("1.0.0");
const EXTENSIONS: &str =
    "creation,creation-with-upload,creation-defer-length,expiration,checksum,termination";
const METHOD_OVERRIDE: &str = "x-http-method-override";
const CHECKSUM_MISMATCH: u16 = 460;

pub(crate) fn routes() -> OpenApiRouter<Arc<Node>> {
    OpenApiRouter::new()
        .routes(routes!(begin, describe))
        .routes(routes!(visit))
        .route("/uploads/", post(begin).options(describe))
        .route("/uploads/{id}", post(visit).options(describe))
        .route_layer(middleware::from_fn(agree_on_version))
}

async fn agree_on_version(request: Request, next: Next) -> Response {
    let agreed = request.headers().get(RESUMABLE) == Some(&VERSION);
    let mut response = if agreed || request.method() == Method::OPTIONS {
        next.run(request).await
    } else {
        let error = Error::new(Code::PreconditionFailed, "send `Tus-Resumable: 1.0.0`");
        ([("tus-version", VERSION)], error).into_response()
    };
    response.headers_mut().insert(RESUMABLE, VERSION);
    response
}

/// What this server offers of tus 1.0.
#[utoipa::path(
    options, path = "/uploads", operation_id = "describe_uploads", tag = "files",
    security(()),
    responses((status = 204)),
)]
async fn describe(State(node): State<Arc<Node>>) -> impl IntoResponse {
    (
        StatusCode::NO_CONTENT,
        [("tus-version", VERSION), ("tus-max-size", node.settings.max_file_size.into())],
        [("tus-extension", EXTENSIONS), ("tus-checksum-algorithm", ALGORITHMS)],
    )
}

/// Begins a resumable upload, by tus 1.0.
#[utoipa::path(
    post, path = "/uploads", operation_id = "begin_upload", tag = "files",
    params(
        ("Tus-Resumable" = String, Header, example = "1.0.0"),
        ("Upload-Length" = Option<u64>, Header),
        ("Upload-Metadata" = String, Header, description = "`bucket`, `key` and perhaps `filetype`."),
    ),
    responses((status = 201, headers(("Location" = String)))),
)]
async fn begin(
    State(node): State<Arc<Node>>,
    account: Account,
    Base(base): Base,
    caller: Caller,
    request: Request,
) -> Response {
    let task = node.clone();
    let work = async move {
        let (request, body) = request.into_parts();
        let mut turn = create(&task, &account, &request.headers).await?;
        let sender = Sender { account, caller: Some(caller) };
        if let Err(error) = open(&task, &mut turn, sender, &request.headers, body).await {
            // The client never learns this upload's address.
            task.uploads.remove(&turn.upload).await?;
            return Err(error);
        }
        let id = UploadId { spool: turn.upload.id, home: task.name.clone() };
        let location = [(LOCATION, format!("{base}/uploads/{id}"))];
        Ok((StatusCode::CREATED, location, report(&task, &turn.upload)).into_response())
    };
    node.uninterrupted(work).await.unwrap_or_else(refusal)
}

/// Saves a new upload with whatever bytes came with it. An empty one is complete already.
async fn open(
    node: &Arc<Node>,
    turn: &mut Turn,
    sender: Sender,
    request: &HeaderMap,
    body: Body,
) -> Result<()> {
    let progress = turn.upload.progress();
    if headers::carries_bytes(request) {
        append(node, turn, sender, request, body).await
    } else if progress.length == Some(0) {
        append(node, turn, sender, request, Body::empty()).await
    } else {
        make_room(node, turn, progress.length.unwrap_or(0), 0).await?;
        turn.save(node, progress).await
    }
}

/// Continues, asks after or gives up a resumable upload, by tus 1.0.
#[utoipa::path(
    method(patch, head, delete),
    path = "/uploads/{id}",
    operation_id = "resume_upload",
    tag = "files",
    params(
        ("Tus-Resumable" = String, Header, example = "1.0.0"),
        ("Upload-Offset" = Option<u64>, Header),
    ),
    responses(
        (status = 200, headers(("Upload-Offset" = u64))),
        (status = 204),
    ),
)]
async fn visit(
    State(node): State<Arc<Node>>,
    Names(id): Names<String>,
    account: Account,
    caller: Caller,
    mut request: Request,
) -> Result<Response> {
    let id: UploadId = id.parse()?;
    if request.method() == Method::POST
        && let Some(meant) = request.headers().get(METHOD_OVERRIDE)
    {
        *request.method_mut() = Method::from_bytes(meant.as_bytes()).unwrap_or(Method::POST);
    }
    if !matches!(*request.method(), Method::HEAD | Method::PATCH | Method::DELETE) {
        return Err(Error::new(Code::MethodNotAllowed, "an upload takes HEAD, PATCH and DELETE"));
    }
    if id.home == node.name {
        return Ok(serve(&node, &id, account, Some(caller), request).await);
    }
    let home = node.members.get(&id.home).ok_or_else(no_such_upload)?;
    let (mut request, body) = request.into_parts();
    let names = [CONTENT_TYPE.as_str(), CONTENT_LENGTH.as_str(), OFFSET, LENGTH, CHECKSUM]
        .map(String::from);
    let kept =
        request.headers.iter().filter(|(name, _)| names.iter().any(|kept| kept == name.as_str()));
    request.headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
    let target = format!("/peer/v1/uploads/{id}/{}", account.token);
    tokio::select! {
        answer = node.peers.forward(&home, &target, Request::from_parts(request, body)) => answer,
        () = node.members.absence_of(&id.home) => {
            Err(Error::new(Code::Unavailable, "the node that has this upload is away"))
        }
    }
}

/// Answers a request for an upload that lives here.
pub(crate) async fn serve(
    node: &Arc<Node>,
    id: &UploadId,
    account: Account,
    caller: Option<Caller>,
    request: Request,
) -> Response {
    let (task, id, (request, body)) = (node.clone(), id.spool, request.into_parts());
    if request.method == Method::PATCH && !headers::carries_bytes(&request.headers) {
        let error = Error::invalid(format!("send the bytes as {BYTES_TYPE}"));
        return with_status(error, StatusCode::UNSUPPORTED_MEDIA_TYPE.as_u16());
    }
    // What has come of a body is saved even though its client has gone.
    let work = async move {
        let mut turn = task.uploads.take(&task, id, &account).await?;
        let status = match request.method {
            Method::PATCH => {
                check_offset(&turn.upload, &request.headers)?;
                append(&task, &mut turn, Sender { account, caller }, &request.headers, body)
                    .await?;
                StatusCode::NO_CONTENT
            }
            Method::DELETE => {
                task.uploads.remove(&turn.upload).await?;
                return Ok(StatusCode::NO_CONTENT.into_response());
            }
            _ => StatusCode::OK,
        };
        Ok((status, report(&task, &turn.upload)).into_response())
    };
    node.uninterrupted(work).await.unwrap_or_else(refusal)
}

fn check_offset(upload: &Upload, request: &HeaderMap) -> Result<()> {
    match (headers::number(request, OFFSET)?, upload.progress().offset) {
        (Some(given), offset) if given == offset => Ok(()),
        (Some(_), offset) => {
            Err(Error::new(Code::Conflict, format!("the upload is at offset {offset}")))
        }
        (None, _) => Err(Error::invalid("a PATCH needs Upload-Offset")),
    }
}

fn report(node: &Node, upload: &Upload) -> HeaderMap {
    let (progress, mut headers) = (upload.progress(), HeaderMap::new());
    if let Some(file) = &progress.stored {
        identify(node, file, &mut headers);
    }
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(OFFSET, progress.offset.into());
    match progress.length {
        Some(length) => headers.insert(LENGTH, length.into()),
        None => headers.insert(DEFER_LENGTH, 1.into()),
    };
    let expires = httpdate::fmt_http_date(progress.expires.into());
    for (name, text) in [("upload-expires", &expires), (METADATA, &upload.target.header)] {
        if let Ok(value) = text.parse() {
            headers.insert(name, value);
        }
    }
    headers
}

fn refusal(error: Error) -> Response {
    if error.code == Code::BadDigest {
        with_status(error, CHECKSUM_MISMATCH)
    } else {
        error.into_response()
    }
}

/// For the two refusals to which tus gives a status of its own.
fn with_status(Error { code, detail, .. }: Error, status: u16) -> Response {
    let known = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST);
    let title = known.canonical_reason().unwrap_or("Checksum Mismatch").to_owned();
    let problem = Problem { status, code, title, detail: detail.into_owned() };
    (known, [(CONTENT_TYPE, "application/problem+json")], Json(problem)).into_response()
}
