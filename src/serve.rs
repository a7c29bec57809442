//! `granary serve`

use std::io::{self, IsTerminal, Write};

use granary_client::Profile;
use granary_protocol::Token;
use granary_server::{LogFormat, Server, Settings};
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::Failure;

pub(crate) async fn serve(settings: Settings) -> Result<(), Failure> {
    start_logging(settings.log_format);
    let mut terminate = signal(SignalKind::terminate()).map_err(Failure::of)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(Failure::of)?;
    let mut stop =
        async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };

    let server = tokio::select! {
        server = Server::start(settings) => server.map_err(Failure::of)?,
        () = stop() => return Ok(()),
    };
    let greeting = match server.first_token().await.map_err(Failure::of)? {
        Some(token) => first_greeting(server.url(), &token),
        None => String::new(),
    };
    let _ = writeln!(io::stdout(), "Granary is listening on {}{greeting}", server.url());
    server.run(stop()).await;
    Ok(())
}

fn first_greeting(url: &str, token: &Token) -> String {
    let next = match tokio::task::block_in_place(|| Profile::save_if_absent(url, token)) {
        Ok(Some(path)) => {
            format!(
                "It is saved in {}. In another terminal, try:\n\n    granary bucket create demo",
                path.display()
            )
        }
        _ => format!("Sign in with it:\n\n    granary login {url}"),
    };
    format!(
        "\n\nThe admin token, which is shown only this once:\n\n    {}\n\n{next}\n",
        token.reveal()
    )
}

fn start_logging(format: LogFormat) {
    // The S3 library would log clients' mistakes as errors, and whole requests with their signatures.
    let filter = EnvFilter::try_from_env("GRANARY_LOG")
        .unwrap_or_else(|_| EnvFilter::new("warn,granary=info"))
        .add_directive("s3s=off".parse().expect("a valid directive"));
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    match format {
        LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().init(),
    }
}
