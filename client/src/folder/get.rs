//! `get -r`: making a local folder hold what a listing does.

use std::{
    fs,
    path::{Path, PathBuf},
};

use futures_util::{Stream, TryStreamExt as _};
use granary_protocol::{Key, api::File};

use super::{Outcome, Tally, confine};
use crate::{
    Error,
    attributes::Attributes,
    disk::{self, blocking},
    download::{Destination, Download, Downloader},
};

/// Fetches `files`, whose keys start with `prefix`, into `root`.
pub(crate) async fn get<Begin: Future<Output = Result<Download, Error>>>(
    downloader: &Downloader<'_>,
    files: impl Stream<Item = Result<File, Error>>,
    begin: impl Fn(Key) -> Begin,
    prefix: &str,
    root: &Path,
    width: u16,
) -> Result<Tally, Error> {
    let fetch = async |file: File| {
        let key = file.key.clone();
        let relative = key.as_str().strip_prefix(prefix).unwrap_or(key.as_str()).to_owned();
        let root = root.to_owned();
        let path = match blocking(move || examine(&root, &relative, &file)).await? {
            Need::Nothing(outcome) => return Ok(outcome),
            Need::Bytes(path) => path,
        };
        if key.as_str().contains(char::is_control) {
            downloader
                .progress
                .say(format_args!("warning: {key} has control characters in its name"));
        }
        let version = downloader.save(begin(key).await?, &Destination::File(path)).await?;
        Ok(Outcome::Done { bytes: version.size })
    };
    let jobs = files.map_ok(|file| async { (file.key.to_string(), fetch(file).await) });
    Tally::of(jobs, width, downloader.progress).await
}

enum Need {
    Nothing(Outcome),
    Bytes(PathBuf),
}

fn examine(root: &Path, relative: &str, file: &File) -> Result<Need, Error> {
    fs::create_dir_all(root).map_err(Error::disk("make the folder", root))?;
    let is_folder = relative.is_empty() || relative.ends_with('/');
    if is_folder && file.size > 0 {
        let advice = "it has contents but a folder's name; fetch it alone and give it a path";
        return Err(Error::Failed(advice.into()));
    }
    if relative.is_empty() {
        return Ok(Need::Nothing(Outcome::Unchanged));
    }
    let existed = is_folder && root.join(relative).is_dir();
    let path = confine::prepare(root, relative)?;
    if is_folder {
        return Ok(Need::Nothing(if existed {
            Outcome::Unchanged
        } else {
            Outcome::Done { bytes: 0 }
        }));
    }
    let Some(same) = open_if_same(&path, file) else { return Ok(Need::Bytes(path)) };
    Attributes::stored_with(file).apply(&same).map_err(Error::disk("update", &path))?;
    Ok(Need::Nothing(Outcome::Unchanged))
}

/// Contents decide, not times: a restore must mend a file that rotted in place.
fn open_if_same(path: &Path, file: &File) -> Option<fs::File> {
    let stored = (file.blake3?, file.size);
    fs::symlink_metadata(path).ok().filter(|local| local.is_file() && local.len() == file.size)?;
    fs::File::open(path).ok().filter(|local| disk::digest(local).is_ok_and(|found| found == stored))
}
