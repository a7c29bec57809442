//! Rules that span several settings.

use super::{Settings, SettingsError};

pub(super) fn fit_together(settings: &Settings) -> Result<(), SettingsError> {
    let refuse = |broken, why| if broken { Err(SettingsError::Conflict(why)) } else { Ok(()) };
    let Settings { listen, tls_cert, tls_key, .. } = settings;
    refuse(
        settings.is_cluster() && settings.cluster_secret.is_none(),
        "a node with a PostgreSQL catalog needs the cluster secret: set GRANARY_CLUSTER_SECRET or \
         GRANARY_CLUSTER_SECRET_FILE to the same long random text on every node",
    )?;
    refuse(
        settings.is_cluster() && listen.ip().is_unspecified() && settings.advertise.is_none(),
        "this node listens on every address, so the others cannot tell where to reach it: \
         give its URL with --advertise",
    )?;
    refuse(tls_cert.is_some() != tls_key.is_some(), "set both tls_cert and tls_key, or neither")?;
    refuse(
        settings.s3_listen == Some(*listen) && listen.port() != 0,
        "the S3 API needs a port of its own: s3_listen must differ from listen",
    )
}
