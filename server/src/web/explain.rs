//! Errors as a person in a browser should meet them.

use askama::Template;
use axum::{extract::Request, response::Response};
use granary_protocol::Code;
use http::{HeaderValue, Method, Uri, header};

use super::{frame::Frame, sign_in, words};
use crate::{
    error::{Error, Result},
    http::browser::prefers_html,
    node::Node,
};

/// A request for a page.
pub(crate) struct Visit {
    uri: Uri,
    /// Whether it sent a form.
    posted: bool,
}

#[derive(Template)]
#[template(path = "password.html")]
struct Password<'a> {
    frame: &'a Frame,
    complaint: Option<String>,
}

#[derive(Template)]
#[template(path = "error.html")]
struct Failure<'a> {
    frame: &'a Frame,
    title: &'a str,
    detail: String,
    /// The visitor has a link and no account, so the rest of the site is of no use to them.
    guest: bool,
    posted: bool,
}

impl Visit {
    pub(crate) fn of(request: &Request) -> Option<Box<Self>> {
        let page = prefers_html(request.headers()) && !request.uri().path().starts_with("/api/");
        page.then(|| {
            Box::new(Self { uri: request.uri().clone(), posted: request.method() == Method::POST })
        })
    }

    /// Puts a page in place of a problem document.
    pub(crate) fn explain(&self, node: &Node, mut response: Response) -> Response {
        let Some(error) = response.extensions_mut().remove::<Error>() else { return response };
        let Ok(page) = self.page(&Frame::for_guest(node), &error) else { return response };
        let ((mut head, _), (page, body)) = (response.into_parts(), page.into_parts());
        head.headers.remove(header::CONTENT_LENGTH);
        head.headers.extend(page.headers);
        if error.code == Code::PasswordRequired {
            // At `Basic`, a browser would put its own dialog over the form.
            head.headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Form"));
        }
        Response::from_parts(head, body)
    }

    fn page(&self, frame: &Frame, error: &Error) -> Result<Response> {
        let (detail, posted) = (words::sentence(&error.detail), self.posted);
        let guest = self.uri.path().starts_with("/s/");
        let title = match error.code {
            Code::Unauthenticated => return self.sign_in(frame, detail),
            Code::PasswordRequired => {
                return frame.show(&Password { frame, complaint: posted.then_some(detail) });
            }
            Code::LinkExpired => "This link has expired",
            Code::LinkRevoked => "This link has been revoked",
            Code::LinkUsedUp => "This link is used up",
            Code::NoSuchBucket | Code::NoSuchFile | Code::NotFound => "Nothing here",
            Code::Forbidden => "Not allowed",
            Code::RateLimited => "Too many tries",
            Code::Unavailable | Code::NotEnoughCopies => "Try again in a moment",
            _ => "That did not work",
        };
        let detail = match error.code {
            Code::LinkExpired | Code::LinkRevoked | Code::LinkUsedUp => {
                "Ask whoever sent it for a new one.".to_owned()
            }
            _ => detail,
        };
        frame.show(&Failure { frame, title, detail, guest, posted })
    }

    fn sign_in(&self, frame: &Frame, detail: String) -> Result<Response> {
        let target = self.uri.path_and_query().map_or("/", |target| target.as_str());
        let (action, complaint) = match (self.uri.path(), self.posted) {
            (sign_in::PATH, _) => (target.to_owned(), Some(detail)),
            (_, true) => (sign_in::PATH.to_owned(), Some("Your session has ended.".to_owned())),
            (_, false) => (format!("{}?next={}", sign_in::PATH, words::query(target)), None),
        };
        sign_in::page(frame, action, complaint)
    }
}
