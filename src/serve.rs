//! `granary serve`

use std::io::{self, Write};

use granary_client::Profile;
use granary_protocol::Token;
use granary_server::{Launch, Server};
use tokio::signal::unix::{SignalKind, signal};

use crate::{Failure, logging};

pub(crate) async fn serve(launch: Launch) -> Result<(), Failure> {
    logging::start(launch.settings.log_format);
    let mut terminate = signal(SignalKind::terminate()).map_err(Failure::of)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(Failure::of)?;
    let mut stop =
        async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };

    let server = tokio::select! {
        server = Server::launch(launch) => server.map_err(Failure::of)?,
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
