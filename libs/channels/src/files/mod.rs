//! Copies trees of files in either direction, and lists the host's folders.

mod cursor;
mod hash;
mod job;
mod names;
mod place;
mod reader;
mod sink;
mod source;
mod tree;

use std::io;
use std::path::{Path, PathBuf};

use farhand_desktop::Folder;
use farhand_protocol::message::{Entry, Existing, Fate, Files, Note};
use farhand_protocol::{Closed, Pipe, printable};
use job::Job;
pub use job::{Progress, Report, Transfer};
pub use names::{join, split};
use sink::Sink;
pub use tree::Tree;

use crate::{Error, apart};

/// The most entries of one folder that a viewer takes for a listing, and the most bytes of their names.
const MAX_LISTED: (usize, usize) = (200_000, 32 << 20);

/// Copies `paths` into `folder`, which is under the host's files root.
pub async fn send(
    pipe: Pipe<Files>,
    paths: Vec<PathBuf>,
    folder: Vec<u8>,
    existing: Existing,
    report: Report,
) -> Result<(), Error> {
    apart(async move || {
        let job = Job { pipe, report };
        let trees = Tree::all(&paths)?;
        job.send(&Files::Put {
            folder: folder.into(),
            existing,
        })
        .await?;

        source::run(&job, trees).await
    })
    .await
}

/// Copies what is at `path` under the host's files root into `folder`. For the root itself, that is its content.
pub async fn get(
    pipe: Pipe<Files>,
    path: Vec<u8>,
    folder: PathBuf,
    existing: Existing,
    report: Report,
) -> Result<(), Error> {
    apart(async move || {
        let job = Job { pipe, report };
        let only = Some(top_name(&path).to_vec()).filter(|name| !name.is_empty());
        let folder = destination(&folder)?;
        job.send(&Files::Get(path.into())).await?;
        Sink::new(&job, folder, existing, only).run().await
    })
    .await
}

/// The folder to [`get`] into, made if it is not there.
pub fn destination(folder: &Path) -> Result<Folder, Error> {
    Folder::create(folder).map_err(|cause| {
        Error::Here(format!(
            "cannot copy into {} ({cause}); name a folder that can be written",
            folder.display()
        ))
    })
}

/// What is in the folder at `path` under the host's files root.
pub async fn list(pipe: Pipe<Files>, path: Vec<u8>) -> Result<Vec<Entry>, Error> {
    let job = Job {
        pipe,
        report: Report::new(|_| {}),
    };
    let mut all = Vec::new();
    let mut bytes = 0;
    job.send(&Files::List(path.into())).await?;
    while all.len() <= MAX_LISTED.0 && bytes <= MAX_LISTED.1 {
        match job.recv().await? {
            Files::Entries(entries)
                if entries
                    .iter()
                    .all(|it| names::is_plain(&it.path) && !it.path.contains(&b'/')) =>
            {
                bytes += entries.iter().map(source::weight).sum::<usize>();
                all.extend(entries);
            }
            Files::Done => return Ok(all),
            _ => return job.unexpected(),
        }
    }

    Err(Error::Here(format!(
        "the folder has more than {} entries, too many to list; get it whole",
        MAX_LISTED.0
    )))
}

/// The host's end of any of these. `who` is the viewer, for the log.
pub async fn serve(pipe: Pipe<Files>, root: PathBuf, who: String) -> Result<(), Error> {
    serve_and_tell(pipe, root, who, |_| {}).await
}

/// The same, and `tell` hears of a transfer when it has ended, even if that is because this future is dropped.
pub async fn serve_and_tell(
    pipe: Pipe<Files>,
    root: PathBuf,
    who: String,
    tell: impl Fn(&Transfer),
) -> Result<(), Error> {
    let request = pipe.recv().await?;
    let viewer = who.clone();
    let report = Report::new(move |note| {
        if matches!(note.fate, Fate::Replaced | Fate::Displaced(_)) {
            log::info!("{viewer}: {:.600}", describe(note));
        }
    });
    let subject = match &request {
        Files::Get(path) => Some((false, place_name(path))),
        Files::Put { folder, .. } => Some((true, place_name(folder))),
        _ => None,
    };
    let mut receipt = Receipt {
        subject,
        report: report.clone(),
        result: Err(Closed.into()),
        tell,
    };

    receipt.result = apart(async move || {
        let job = Job { pipe, report };
        let result = obey(&job, request, &root, &who).await;
        job.conclude(result).await
    })
    .await;

    receipt.result.clone()
}

struct Receipt<F: Fn(&Transfer)> {
    /// Whether it is towards the host, and its path. A listing has none.
    subject: Option<(bool, String)>,
    report: Report,
    result: Result<(), Error>,
    tell: F,
}

impl<F: Fn(&Transfer)> Drop for Receipt<F> {
    fn drop(&mut self) {
        if let Some((is_incoming, path)) = self.subject.take() {
            (self.tell)(&self.report.transfer(is_incoming, path, self.result.clone()));
        }
    }
}

fn place_name(path: &[u8]) -> String {
    names::shown(if path.is_empty() { b"." } else { path })
}

async fn obey(job: &Job, request: Files, root: &Path, who: &str) -> Result<(), Error> {
    let root = Folder::create(root)
        .map_err(|cause| Error::Here(format!("the files root cannot be used ({cause}); check --files-root")))?;
    let (result, verb, path) = match &request {
        Files::List(path) => return serve_list(job, root.within(path).map_err(|cause| not_there(path, &cause))?).await,
        Files::Get(path) => {
            let tree = Tree::under(&root, path, top_name(path)).map_err(|cause| not_there(path, &cause))?;
            (source::run(job, vec![tree]).await, "read from", path)
        }
        Files::Put { folder: path, existing } => {
            let folder = root.create_within(path).map_err(|cause| not_there(path, &cause))?;
            (Sink::new(job, folder, *existing, None).run().await, "wrote to", path)
        }
        _ => return job.unexpected(),
    };

    let path = place_name(path);
    let bytes = job.report.progress().moved;
    log::info!("{who} {verb} {} in the files root: {bytes} bytes", printable(&path));
    result
}

async fn serve_list(job: &Job, folder: Folder) -> Result<(), Error> {
    let all = folder
        .names()
        .map_err(|cause| Error::Here(format!("the folder cannot be read ({cause})")))?;
    for some in all.chunks(source::BATCH_BYTES / (2 * names::MAX_PATH)) {
        let entries = some
            .iter()
            .filter(|name| !names::is_part(name))
            .filter_map(|name| folder.describe(name).ok());
        job.send(&Files::Entries(entries.collect())).await?;
    }

    job.send(&Files::Done).await
}

/// The name by which what is at `path` arrives. Empty if the path ends in no name.
fn top_name(path: &[u8]) -> &[u8] {
    names::names(path)
        .filter(|name| !matches!(*name, b"" | b"."))
        .last()
        .filter(|&name| name != b"..")
        .unwrap_or_default()
}

fn not_there(path: &[u8], cause: &io::Error) -> Error {
    let path = names::shown(path);
    // The guard of the root has no code of the system's.
    Error::Here(
        if cause.kind() == io::ErrorKind::PermissionDenied && cause.raw_os_error().is_none() {
            format!("{path} is outside the files root; give a path within it, with no / in front")
        } else {
            format!("{path} cannot be opened in the files root ({cause}); check the path")
        },
    )
}

/// A note as one line for the user.
pub fn describe(Note { path, fate }: &Note) -> String {
    printable(&match fate {
        Fate::SavedAs(name) => format!("{path} exists and differs, so the copy is {name}"),
        Fate::Replaced => format!("{path} was replaced"),
        Fate::Displaced(name) => format!("{path} was replaced; the newer file that was there is now {name}"),
        Fate::Skipped(why) => format!("{path} was skipped: {why}"),
        Fate::Failed(why) => format!("{path} was not copied: {why}"),
        other => format!("{path}: {other:?}"),
    })
    .into_owned()
}
