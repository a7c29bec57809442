//! `granary put`

use std::path::{Path, PathBuf};

use clap::Args;

use super::{Transfer, values};
use crate::{
    Error,
    address::{Location, Remote},
    client::Client,
    folder,
    progress::Progress,
    upload::{LocalFile, Uploader},
};

#[derive(Debug, Args)]
pub struct Put {
    /// A file, a folder with -r, or - for standard input
    #[arg(value_name = "PATH|-")]
    path: PathBuf,
    /// Where to store it; after BUCKET or a final slash a file keeps its name
    #[arg(value_name = "BUCKET/KEY")]
    to: Location,
    #[command(flatten)]
    transfer: Transfer,
}

impl Put {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let Self { path, to, transfer } = &self;
        let progress = &Progress::new(transfer.quiet);
        let uploader = Uploader { client, progress, route: transfer.route() };
        let stored = if path == Path::new("-") {
            let file = self.named_file()?;
            uploader
                .stream(tokio::io::stdin(), &file, &uploader.nodes(&to.bucket, 0).await?)
                .await?
        } else {
            let found = tokio::fs::metadata(path).await.map_err(Error::disk("read", path))?;
            if found.is_dir() {
                return self.folder(&uploader).await;
            }
            let file = if to.is_folder() { to.join(self.name()?)? } else { to.file()? };
            if found.is_file() {
                let (nodes, local) = tokio::try_join!(
                    uploader.nodes(&to.bucket, found.len()),
                    LocalFile::read(path)
                )?;
                uploader.file(&local, &file, &nodes).await?
            } else {
                let pipe = tokio::fs::File::open(path).await.map_err(Error::disk("read", path))?;
                uploader.stream(pipe, &file, &uploader.nodes(&to.bucket, 0).await?).await?
            }
        };
        let (bucket, key, size) = (&to.bucket, &stored.key, values::size(stored.size));
        transfer.conclude(progress, &stored, format_args!("stored {bucket}/{key} ({size})"))
    }

    async fn folder(&self, uploader: &Uploader<'_>) -> Result<(), Error> {
        let Self { path, to, transfer } = self;
        if !transfer.recursive {
            return Err(Error::Usage(format!("{} is a folder; add -r", path.display())));
        }
        let tally = folder::put(uploader, path, to, transfer.jobs).await?;
        let shown = transfer.conclude(uploader.progress, &tally, format_args!("stored {tally}"));
        tally.verdict().and(shown)
    }

    fn named_file(&self) -> Result<Remote, Error> {
        if self.to.is_folder() {
            return Err(Error::Usage(format!("standard input needs a key, as in {}NAME", self.to)));
        }
        self.to.file()
    }

    fn name(&self) -> Result<&str, Error> {
        let name = self.path.file_name().and_then(|name| name.to_str());
        name.ok_or_else(|| Error::Usage("the file's name is not UTF-8; give it a key".into()))
    }
}
