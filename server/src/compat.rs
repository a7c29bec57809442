//! Released entry points that now stand in for their successors.

use std::sync::Arc;

use crate::{Launch, LaunchError, Server, Settings, StartError};

impl Server {
    /// [`launch`](Self::launch), with a [`Launch`] made of the settings alone.
    pub async fn start(settings: Settings) -> Result<Self, StartError> {
        Self::launch(settings.into()).await.map_err(|error| match error {
            LaunchError::Start(error) => error,
            refusal => granary_catalog::Error::Unusable(Arc::new(refusal)).into(),
        })
    }
}

impl From<Settings> for Launch {
    fn from(settings: Settings) -> Self {
        Self { site_is_set: settings.site.as_str() != "default", replace_disk: false, settings }
    }
}
