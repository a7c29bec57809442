//! A whole HTTP answer, and what tests demand of one.

use std::fmt;

use anyhow::{Context, ensure};
use bytes::Bytes;
use granary_protocol::{Code, Problem};
use reqwest::{Response, header::HeaderMap};
use serde::de::DeserializeOwned;

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    pub async fn read(response: Response) -> reqwest::Result<Self> {
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Ok(Self { status, headers, body: response.bytes().await? })
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    /// Demands a success with exactly this body.
    #[track_caller]
    pub fn holds(self, bytes: impl AsRef<[u8]>) -> Self {
        let bytes = bytes.as_ref();
        let right = matches!(self.status, 200 | 206) && self.body == bytes;
        assert!(right, "wanted {}, got {self:?}", Excerpt(bytes));
        self
    }

    /// Demands a well-formed problem document with this code.
    #[track_caller]
    pub fn refused(&self, code: Code) -> Problem {
        assert_eq!(self.status, code.status(), "{self:?}");
        assert_eq!(self.header("content-type"), "application/problem+json");
        let problem: Problem = serde_json::from_slice(&self.body).unwrap();
        assert_eq!((problem.code, problem.status), (code, self.status), "{self:?}");
        assert!(!problem.title.is_empty() && !problem.detail.is_empty(), "{self:?}");
        problem
    }

    /// The body of a success.
    #[track_caller]
    pub fn json<T: DeserializeOwned>(&self) -> T {
        self.try_json().unwrap()
    }

    pub fn try_json<T: DeserializeOwned>(&self) -> anyhow::Result<T> {
        ensure!((200..300).contains(&self.status), "{self:?}");
        serde_json::from_slice(&self.body).with_context(|| format!("{self:?}"))
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let Some(value) = self.headers.get(name) else { panic!("no {name} in {self:?}") };
        value.to_str().expect("headers are ASCII")
    }

    pub fn has(&self, header: &str) -> bool {
        self.headers.contains_key(header)
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} with {} and {:?}", self.status, Excerpt(&self.body), self.headers)
    }
}

struct Excerpt<'a>(&'a [u8]);

impl fmt::Display for Excerpt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = if str::from_utf8(self.0).is_ok() { 400 } else { 16 };
        let start = &self.0[..self.0.len().min(shown)];
        write!(f, "{} bytes `{}`", self.0.len(), start.escape_ascii())
    }
}
