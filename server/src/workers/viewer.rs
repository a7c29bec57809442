//! Keeps the view ready for the day the node is cut off.

use std::{sync::Arc, time::Duration};

use tokio::sync::Notify;

use super::Worker;
use crate::{error::Result, node::Node};

#[derive(Debug)]
pub(super) struct Viewer;

impl Worker for Viewer {
    const NAME: &str = "view";

    async fn step(&mut self, node: &Arc<Node>) -> Result<Duration> {
        node.view.save().await?;
        Ok(if node.view.refresh().await? { Self::PACE } else { node.settings.lease })
    }

    fn alarm(node: &Node) -> Option<&Notify> {
        Some(&node.view.wake)
    }
}
