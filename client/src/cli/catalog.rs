//! `granary catalog check` and `granary catalog rebuild`

use clap::{Args, Subcommand};
use granary_protocol::{
    Escaped,
    api::{Check, CheckStep, Findings},
};
use reqwest::Method;

use super::{output, signed_in};
use crate::{Error, client::Client, progress::say};

/// The commands for the catalog that go through a running node.
#[derive(Debug, Subcommand)]
pub enum CatalogCommand {
    /// Compare the lists with the nodes' disks and mend them; adopt what a restored catalog lacks
    Check(Options),
    /// Fill an empty catalog from the names and versions that the nodes have recorded
    Rebuild(Options),
}

#[derive(Debug, Args)]
pub struct Options {
    /// Go on without the nodes that are down
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: output::Format,
}

impl CatalogCommand {
    pub async fn run(self) -> Result<(), Error> {
        let rebuild = matches!(self, Self::Rebuild(_));
        let (Self::Check(options) | Self::Rebuild(options)) = self;
        signed_in(async |client| {
            let findings =
                check(client, Check { rebuild, force: options.force, cursor: None }).await?;
            options.format.show(&findings, print)?;
            if findings.lost.is_empty() {
                Ok(())
            } else {
                Err(Error::Failed("some files have no whole copy".to_owned()))
            }
        })
        .await
    }
}

async fn check(client: &Client, mut request: Check) -> Result<Findings, Error> {
    let (mut total, mut shown) = (Findings::default(), 0);
    loop {
        let CheckStep { findings, next } =
            client.submit(Method::POST, "/api/v1/catalog/check", &request).await?;
        total += findings;
        if total.copies + total.adopted >= shown + 10_000 {
            shown = total.copies + total.adopted;
            say(format_args!(
                "{} versions adopted, {} copies checked",
                total.adopted, total.copies
            ));
        }
        request.cursor = next;
        if request.cursor.is_none() {
            return Ok(total);
        }
    }
}

fn print(findings: &Findings) -> Result<(), Error> {
    let counts = [
        ("copies on the disks", findings.copies),
        ("listed but missing, to be made again", findings.missing),
        ("found and listed", findings.unlisted),
        ("versions and deletions adopted", findings.adopted),
        ("copies of no known file, left alone", findings.nameless),
    ];
    let counts = counts.into_iter().map(|(what, count)| [what.to_owned(), count.to_string()]);
    let absent = findings.absent.iter().map(|node| ["not checked".to_owned(), node.to_string()]);
    let lost =
        findings.lost.iter().map(|name| ["no whole copy".to_owned(), Escaped(name).to_string()]);
    output::table(["finding", "result"], counts.chain(absent).chain(lost))
}
