//! Granary's HTTP API, as its admin, through curl.

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Endpoint;
use crate::agent::{Agent, Job};

#[derive(Debug)]
pub(crate) struct Api {
    agent: Agent,
    node: Endpoint,
}

impl Api {
    pub(crate) fn new(agent: Agent, url: &str, token: &str) -> Self {
        Self { agent, node: Self::authorised(url.to_owned(), token) }
    }

    pub(crate) fn authorised(folder: String, token: &str) -> Endpoint {
        Endpoint {
            folder,
            options: vec!["--header".to_owned(), format!("Authorization: Bearer {token}")],
        }
    }

    pub(crate) fn request(&self, path: &str) -> Job {
        self.node.get(path)
    }

    pub(crate) fn text(&mut self, path: &str) -> Result<String> {
        self.agent.output(self.request(path))
    }

    pub(crate) fn get<T: DeserializeOwned>(&mut self, path: &str) -> Result<T> {
        serde_json::from_str(&self.text(path)?).with_context(|| format!("the answer to {path}"))
    }

    pub(crate) fn create_bucket(&mut self, name: &str, settings: &Value) -> Result<()> {
        let job = self.request(&format!("api/v1/buckets/{name}"));
        self.agent.run(&job.with(["--request", "PUT", "--json", &settings.to_string()])).map(drop)
    }
}
