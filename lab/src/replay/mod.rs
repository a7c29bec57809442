use crate::Common;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {}

impl Command {
    pub(crate) fn run(self, Common { json: _json, seed: _seed }: Common) -> anyhow::Result<()> {
        match self {}
    }
}
