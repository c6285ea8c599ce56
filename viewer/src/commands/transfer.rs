//! `farhand-viewer send`, `get` and `sync`.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use farhand_actions::terminal::{Exit, Failure};
use farhand_channels::Error;
use farhand_channels::files::{self, Progress, Report, Tree};
use farhand_desktop::path_bytes;
use farhand_protocol::Pipes;
use farhand_protocol::message::{Existing, Fate, Files};
use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::mpsc;

use crate::client::{Client, with_pipes};
use crate::pace::{Speedometer, bytes};

const REDRAW: Duration = Duration::from_millis(200);
/// After a change, more are waited for this long.
const SETTLE: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub struct Destination {
    /// Copy into this folder under the files root, and not into the root itself
    #[arg(long, value_name = "FOLDER", default_value = ".", hide_default_value = true)]
    to: PathBuf,
}

#[derive(clap::Args)]
pub struct Overwrite {
    /// Replace a file that exists and differs; without this, the copy gets a number
    #[arg(long)]
    overwrite: bool,
}

impl Overwrite {
    fn existing(&self) -> Existing {
        if self.overwrite {
            Existing::Replace
        } else {
            Existing::KeepBoth
        }
    }
}

pub async fn send(client: Client, paths: Vec<PathBuf>, to: Destination, how: Overwrite) -> Result<(), Failure> {
    // Found out now, a mistyped path does not cost the user a one-time code.
    Tree::all(&paths)?;
    conclude(with_pipes(client, async |pipes| put(pipes, &paths, &to, how.existing()).await).await?)
}

pub async fn get(client: Client, remote: PathBuf, folder: PathBuf, how: Overwrite) -> Result<(), Failure> {
    files::destination(&folder)?;

    let job = async |pipes: &Pipes<Files>| {
        let remote = path_bytes(&remote).to_vec();
        follow("Got", |report| {
            files::get(pipes.open(), remote, folder.clone(), how.existing(), report)
        })
        .await
    };

    conclude(with_pipes(client, job).await?)
}

pub async fn sync(client: Client, folder: PathBuf, to: Destination, watches: bool) -> Result<(), Failure> {
    let paths = [folder];
    Tree::all(&paths)?;
    if !watches {
        return conclude(with_pipes(client, async |pipes| put(pipes, &paths, &to, Existing::Mirror).await).await?);
    }

    let job = async |pipes: &Pipes<Files>| -> Result<(), Error> {
        loop {
            // A watch belongs to what had the name when it began, and that may have been replaced since.
            let (changed, mut changes) = mpsc::channel(1);
            let _watcher = watch(&paths[0], changed).map_err(|cause| {
                let remedy = "raise fs.inotify.max_user_watches, or leave out --watch";
                Error::Here(format!("cannot watch {} ({cause}); {remedy}", paths[0].display()))
            })?;
            match Tree::all(&paths) {
                Ok(_) => put(pipes, &paths, &to, Existing::Mirror).await.map(drop)?,
                Err(missing) => log::warn!("waiting for it to come back: {missing}"),
            }

            changes.recv().await;
            tokio::time::sleep(SETTLE).await;
        }
    };

    with_pipes(client, job).await.map(drop)
}

/// Tells of changes to what is at `path`, and to its name, until it is dropped.
fn watch(path: &Path, changed: mpsc::Sender<()>) -> notify::Result<RecommendedWatcher> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let within = path.clone();
    let on_event = move |event: notify::Result<notify::Event>| {
        // Our own reading is an event too.
        let is_noise = |event: notify::Event| {
            let is_elsewhere = !event.paths.iter().any(|path| path.starts_with(&within));
            !event.need_rescan() && (is_elsewhere || matches!(event.kind, EventKind::Access(_)))
        };
        if !event.is_ok_and(is_noise) {
            let _ = changed.try_send(());
        }
    };

    let mut watcher = RecommendedWatcher::new(on_event, notify::Config::default().with_follow_symlinks(false))?;

    // The folder around it need not be readable.
    let _ = path
        .parent()
        .map(|parent| watcher.watch(parent, RecursiveMode::NonRecursive));
    match watcher.watch(&path, RecursiveMode::Recursive) {
        Err(error) if path.exists() => Err(error),
        _ => Ok(watcher),
    }
}

async fn put(pipes: &Pipes<Files>, paths: &[PathBuf], to: &Destination, existing: Existing) -> Result<Progress, Error> {
    follow("Sent", |report| {
        files::send(
            pipes.open(),
            paths.to_vec(),
            path_bytes(&to.to).to_vec(),
            existing,
            report,
        )
    })
    .await
}

/// Prints the transfer's notes, at a terminal its progress, and at its end what it has done.
async fn follow<F: Future<Output = Result<(), Error>>>(
    verb: &str,
    start: impl FnOnce(Report) -> F,
) -> Result<Progress, Error> {
    let is_terminal = io::stderr().is_terminal();
    let status = move |line: &str| drop(is_terminal.then(|| write!(io::stderr(), "\r\x1b[K{line}")));
    let report = Report::new(move |note| {
        status("");
        let _ = match note.fate {
            Fate::Failed(_) | Fate::Skipped(_) => writeln!(io::stderr(), "{}", files::describe(note)),
            _ => writeln!(io::stdout(), "{}", files::describe(note)),
        };
    });

    let began = Instant::now();
    let mut meter = Speedometer::default();
    let show_progress = async {
        loop {
            tokio::time::sleep(REDRAW).await;
            status(&meter.describe(Instant::now(), report.progress()));
        }
    };

    let result = tokio::select! {
        result = start(report.clone()) => result,
        never = show_progress => never,
    };
    status("");

    let progress = result.map(|()| report.progress())?;
    let seconds = began.elapsed().as_secs_f64();
    let spared = if progress.spared > 0 {
        format!("; {} were there already", bytes(progress.spared))
    } else {
        String::new()
    };
    let holes = if progress.holes > 0 {
        format!("; {} of holes were not sent", bytes(progress.holes))
    } else {
        String::new()
    };
    let speed = bytes((progress.moved as f64 / seconds) as u64);
    let _ = writeln!(
        io::stdout(),
        "{verb} {} in {seconds:.1} s ({speed}/s){spared}{holes}",
        bytes(progress.moved)
    );
    Ok(progress)
}

fn conclude(outcome: Option<Progress>) -> Result<(), Failure> {
    match outcome.map(|progress| progress.failures) {
        Some(0) => Ok(()),
        Some(count) => Err(Exit::Failed.because(format_args!(
            "{count} could not be copied, as listed above; the rest has been"
        ))),
        None => Err(Exit::Failed.because("the transfer was cancelled; the same command resumes it")),
    }
}
