//! File transfer: copies trees of files in either direction, and lists the host's folders.
//!
//! The `source` is the end that has the files, and the `sink` is the end that receives them.

mod commit;

mod cursor;
mod deprecated;
mod hash;
mod job;
mod names;
mod reader;
mod sink;
mod source;
mod tree;

use std::io;
use std::path::{Path, PathBuf};

#[allow(deprecated)]
pub use deprecated::serve_and_tell;
use farhand_protocol::message::{ConflictPolicy, Entry, FileOutcome, Files, Note};
use farhand_protocol::{Closed, Pipe, printable};
use farhand_system::Folder;
use job::Job;
pub use job::{Progress, Report, Transfer};
pub use names::{join, split};
use sink::Sink;
pub use tree::Tree;

use crate::{Error, run_blocking};

/// The most entries of one folder that a viewer accepts in a listing, and the most bytes in their names.
const MAX_LISTED_ENTRIES: usize = 200_000;
const MAX_LISTED_BYTES: usize = 32 << 20;

/// Copies `paths` into `folder`, which is under the host's files root.
pub async fn send(
    pipe: Pipe<Files>,
    paths: Vec<PathBuf>,
    folder: Vec<u8>,
    existing: ConflictPolicy,
    report: Report,
) -> Result<(), Error> {
    run_blocking(async move || {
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
    existing: ConflictPolicy,
    report: Report,
) -> Result<(), Error> {
    run_blocking(async move || {
        let job = Job { pipe, report };
        let only = Some(top_name(&path).to_vec()).filter(|name| !name.is_empty());
        let folder = destination(&folder)?;
        job.send(&Files::Get(path.into())).await?;
        Sink::new(&job, folder, existing, only).run().await
    })
    .await
}

/// Opens the folder that [`get`] copies into, and creates it if necessary.
pub fn destination(folder: &Path) -> Result<Folder, Error> {
    Folder::create(folder).map_err(|cause| {
        Error::Here(format!(
            "cannot copy into {} ({cause}); name a folder that can be written",
            folder.display()
        ))
    })
}

/// Lists the folder at `path` under the host's files root.
pub async fn list(pipe: Pipe<Files>, path: Vec<u8>) -> Result<Vec<Entry>, Error> {
    let job = Job {
        pipe,
        report: Report::new(|_| {}),
    };
    let mut all = Vec::new();
    let mut bytes = 0;
    let is_single_name = |entry: &Entry| names::is_safe_path(&entry.path) && !entry.path.contains(&b'/');

    job.send(&Files::List(path.into())).await?;
    while all.len() <= MAX_LISTED_ENTRIES && bytes <= MAX_LISTED_BYTES {
        match job.recv().await? {
            Files::Entries(entries) if entries.iter().all(is_single_name) => {
                bytes += entries.iter().map(source::name_bytes).sum::<usize>();
                all.extend(entries);
            }
            Files::Done => return Ok(all),
            _ => return job.unexpected(),
        }
    }

    Err(Error::Here(format!(
        "the folder has more than {MAX_LISTED_ENTRIES} entries, too many to list; get it whole"
    )))
}

/// The host's end of [`send`], [`get`] and [`list`]. `viewer_name` is for the log.
pub async fn serve(pipe: Pipe<Files>, root: PathBuf, viewer_name: String) -> Result<(), Error> {
    serve_and_report(pipe, root, viewer_name, |_| {}).await
}

/// Like [`serve`], and calls `on_transfer` when a transfer has ended, even if that is because this future is dropped.
pub async fn serve_and_report(
    pipe: Pipe<Files>,
    root: PathBuf,
    viewer_name: String,
    on_transfer: impl Fn(&Transfer),
) -> Result<(), Error> {
    let request = pipe.recv().await?;
    let viewer = viewer_name.clone();
    let report = Report::new(move |note| {
        if matches!(note.fate, FileOutcome::Replaced | FileOutcome::Displaced(_)) {
            log::info!("{viewer}: {:.600}", describe(note));
        }
    });
    let subject = match &request {
        Files::Get(path) => Some((false, display_folder(path))),
        Files::Put { folder, .. } => Some((true, display_folder(folder))),
        _ => None,
    };
    let mut guard = ReportOnDrop {
        subject,
        report: report.clone(),
        result: Err(Closed.into()),
        on_transfer,
    };

    guard.result = run_blocking(async move || {
        let job = Job { pipe, report };
        let result = serve_request(&job, request, &root, &viewer_name).await;
        job.report_failure(result).await
    })
    .await;

    guard.result.clone()
}

/// Reports a transfer when it is dropped.
struct ReportOnDrop<F: Fn(&Transfer)> {
    /// Whether the transfer is towards the host, and its path. It is `None` for a listing, which is not reported.
    subject: Option<(bool, String)>,
    report: Report,
    result: Result<(), Error>,
    on_transfer: F,
}

impl<F: Fn(&Transfer)> Drop for ReportOnDrop<F> {
    fn drop(&mut self) {
        if let Some((is_incoming, path)) = self.subject.take() {
            (self.on_transfer)(&self.report.transfer(is_incoming, path, self.result.clone()));
        }
    }
}

fn display_folder(path: &[u8]) -> String {
    names::display_path(if path.is_empty() { b"." } else { path })
}

async fn serve_request(job: &Job, request: Files, root: &Path, viewer_name: &str) -> Result<(), Error> {
    let root = Folder::create(root)
        .map_err(|cause| Error::Here(format!("the files root cannot be used ({cause}); check --files-root")))?;
    let (result, verb, path) = match &request {
        Files::List(path) => {
            return serve_list(job, root.within(path).map_err(|cause| open_error(path, &cause))?).await;
        }
        Files::Get(path) => {
            let tree = Tree::under(&root, path, top_name(path)).map_err(|cause| open_error(path, &cause))?;
            (source::run(job, vec![tree]).await, "read from", path)
        }
        Files::Put { folder: path, existing } => {
            let folder = root.create_within(path).map_err(|cause| open_error(path, &cause))?;
            (Sink::new(job, folder, *existing, None).run().await, "wrote to", path)
        }
        _ => return job.unexpected(),
    };

    let path = display_folder(path);
    let bytes = job.report.progress().moved;
    log::info!(
        "{viewer_name} {verb} {} in the files root: {bytes} bytes",
        printable(&path)
    );
    result
}

async fn serve_list(job: &Job, folder: Folder) -> Result<(), Error> {
    let all = folder
        .names()
        .map_err(|cause| Error::Here(format!("the folder cannot be read ({cause})")))?;
    for batch in all.chunks(source::BATCH_BYTES / (2 * names::MAX_PATH)) {
        let entries = batch
            .iter()
            .filter(|name| !names::is_partial_name(name))
            .filter_map(|name| folder.describe(name).ok());
        job.send(&Files::Entries(entries.collect())).await?;
    }

    job.send(&Files::Done).await
}

/// Returns the name under which the file or folder at `path` arrives. It is empty if the path does not end in a name.
fn top_name(path: &[u8]) -> &[u8] {
    names::names(path)
        .filter(|name| !matches!(*name, b"" | b"."))
        .last()
        .filter(|&name| name != b"..")
        .unwrap_or_default()
}

fn open_error(path: &[u8], cause: &io::Error) -> Error {
    let path = names::display_path(path);
    // An error from the check that confines paths to the root has no OS error code.
    let is_outside_root = cause.kind() == io::ErrorKind::PermissionDenied && cause.raw_os_error().is_none();
    if is_outside_root {
        Error::Here(format!(
            "{path} is outside the files root; give a path within it, with no / in front"
        ))
    } else {
        Error::Here(format!(
            "{path} cannot be opened in the files root ({cause}); check the path"
        ))
    }
}

/// Describes a note in one line for the user.
pub fn describe(Note { path, fate }: &Note) -> String {
    printable(&match fate {
        FileOutcome::SavedAs(name) => format!("{path} exists and differs, so the copy is {name}"),
        FileOutcome::Replaced => format!("{path} was replaced"),
        FileOutcome::Displaced(name) => format!("{path} was replaced; the newer file that was there is now {name}"),
        FileOutcome::Skipped(reason) => format!("{path} was skipped: {reason}"),
        FileOutcome::Failed(reason) => format!("{path} was not copied: {reason}"),
        other => format!("{path}: {other:?}"),
    })
    .into_owned()
}
