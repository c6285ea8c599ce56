//! The window's transfers and listings. A transfer that its session's end has cut goes on in the next.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use farhand_channels::Error;
use farhand_channels::files::{self, Report};
use farhand_protocol::message::{Entry, Envelope, Existing, Files, Kind};
use farhand_protocol::{Connection, Permission, Pipe, Pipes, Reason, printable};
use farhand_ui::{Translator, phrase};
use tokio::sync::Semaphore;
use tokio::task::{AbortHandle, JoinSet};

use super::board::{Board, Errand, Listing, Transfer};
use crate::pace::bytes;

/// Further transfers wait their turn.
const AT_ONCE: usize = 4;
/// Beyond this many, those that have succeeded are cleared away. A failure stays until the user clears it.
const MAX_SHOWN: usize = 4;

pub struct Errands {
    desk: Arc<Desk>,
    tasks: JoinSet<()>,
    running: HashMap<u64, AbortHandle>,
}

/// What the tasks share.
struct Desk {
    pipes: Pipes<Files>,
    turns: Semaphore,
    board: Board,
    downloads: PathBuf,
}

impl Errands {
    pub fn new(connection: &Connection, board: Board, downloads: PathBuf) -> Self {
        let desk = Desk {
            pipes: Pipes::new(connection),
            turns: Semaphore::new(AT_ONCE),
            board,
            downloads,
        }
        .into();

        Self {
            desk,
            tasks: JoinSet::new(),
            running: HashMap::new(),
        }
    }

    pub fn handle(&self, message: Envelope) -> Result<(), Reason> {
        self.desk.pipes.handle(message).map(drop)
    }

    /// Makes all that is under way fail.
    pub fn cut(&self) {
        self.desk.pipes.close_all();
    }

    pub fn list(&mut self, path: Vec<u8>) {
        // The same folder stays in view meanwhile, so that no button moves from under the pointer.
        self.desk.board.change(|state| {
            if state.listing.path != path {
                state.listing = Listing { path, entries: None };
            }
        });

        let desk = self.desk.clone();
        self.spawn(async move { desk.refresh().await });
    }

    pub fn start(&mut self, errand: Errand) {
        let tr = self.desk.board.tr;
        let title = match &errand {
            Errand::Get(path) => tr.fill(
                "Getting {name}",
                &[("name", &String::from_utf8_lossy(files::split(path).1))],
            ),
            Errand::Send(paths, _) => match &paths[..] {
                [path] => tr.fill(
                    "Sending {name}",
                    &[("name", &path.file_name().unwrap_or_default().display())],
                ),
                many => tr.fill("Sending {count} items", &[("count", &many.len())]),
            },
        };

        let report = Report::new(|_| {});
        let meter = Default::default();
        let number = self.desk.board.change(|state| {
            let all = &mut state.transfers;
            let number = self.running.keys().max().map_or(0, |last| last + 1);
            let number = all.last().map_or(number, |last| number.max(last.number + 1));
            let excess = (all.len() + 1).saturating_sub(MAX_SHOWN);
            all.extract_if(.., |transfer| matches!(transfer.outcome, Some(Ok(_))))
                .take(excess)
                .for_each(drop);

            all.push(Transfer {
                number,
                errand: errand.clone(),
                title,
                report,
                meter,
                outcome: None,
            });
            number
        });

        self.run(number, errand);
    }

    pub fn resume(&mut self) {
        let state = self.desk.board.lock();
        let unfinished = state.transfers.iter().filter(|transfer| transfer.outcome.is_none());
        let unfinished: Vec<_> = unfinished
            .map(|transfer| (transfer.number, transfer.errand.clone()))
            .collect();
        drop(state);
        unfinished
            .into_iter()
            .for_each(|(number, errand)| self.run(number, errand));
    }

    pub fn dismiss(&mut self, number: u64) {
        self.running.remove(&number).iter().for_each(AbortHandle::abort);
        self.desk
            .board
            .change(|state| state.transfers.retain(|transfer| transfer.number != number));
    }

    fn run(&mut self, number: u64, errand: Errand) {
        let desk = self.desk.clone();
        let task = self.spawn(async move {
            let outcome = desk.run(number, errand).await;
            desk.with_transfer(number, |transfer| transfer.outcome = Some(outcome.clone()));
            outcome.err().into_iter().for_each(|why| desk.board.warn(why));
            desk.refresh().await;
        });

        self.running.retain(|_, task| !task.is_finished());
        self.running.insert(number, task);
    }

    fn spawn(&mut self, task: impl Future<Output = ()> + Send + 'static) -> AbortHandle {
        while self.tasks.try_join_next().is_some() {}
        self.tasks.spawn(task)
    }
}

impl Desk {
    /// Asking without the permission would end the session.
    fn open(&self) -> Result<Pipe<Files>, String> {
        let is_allowed = self.board.lock().allows(Permission::Files);
        is_allowed
            .then(|| self.pipes.open())
            .ok_or_else(|| self.board.tr.say("Files are not allowed in this session").to_owned())
    }

    fn with_transfer(&self, number: u64, change: impl FnOnce(&mut Transfer)) {
        self.board.change(|state| {
            state
                .transfers
                .iter_mut()
                .find(|transfer| transfer.number == number)
                .map(change)
        });
    }

    async fn run(&self, number: u64, errand: Errand) -> Result<String, String> {
        let _turn = self.turns.acquire().await;
        let board = self.board.clone();
        let pipe = self.open()?;
        let report = Report::new(move |note| board.warn(files::describe(note)));
        self.with_transfer(number, |transfer| transfer.report = report.clone());

        let (result, done) = match errand {
            Errand::Send(paths, folder) => (
                files::send(pipe, paths, folder, Existing::KeepBoth, report.clone()).await,
                phrase("Done: {size} on the host"),
            ),
            Errand::Get(path) => {
                let got = files::get(pipe, path, self.downloads.clone(), Existing::KeepBoth, report.clone());
                (got.await, phrase("Done: {size} in {folder}"))
            }
        };

        let tr = self.board.tr;
        match result
            .map(|()| report.progress())
            .map_err(|error| complaint(tr, error))?
        {
            progress if progress.failures > 0 => {
                Err(tr.fill("{count} could not be copied", &[("count", &progress.failures)]))
            }
            progress => Ok(tr.fill(
                done,
                &[("size", &bytes(progress.total)), ("folder", &self.downloads.display())],
            )),
        }
    }

    async fn refresh(&self) {
        let path = self.board.lock().listing.path.clone();
        let listed = async {
            files::list(self.open()?, path.clone())
                .await
                .map_err(|error| complaint(self.board.tr, error))
        };
        let mut entries = listed.await;
        let order = |entry: &Entry| {
            (
                entry.kind != Kind::Folder,
                entry.path.starts_with(b"."),
                entry.path.to_ascii_lowercase(),
            )
        };

        entries.iter_mut().for_each(|entries| entries.sort_by_cached_key(order));
        self.board.change(|state| {
            if state.listing.path == path {
                state.listing.entries = Some(entries);
            }
        });
    }
}

pub fn complaint(tr: Translator, error: Error) -> String {
    match error {
        Error::Closed(_) => tr.say("The host has stopped this").to_owned(),
        Error::There(why) => tr.fill("On the host, {why}", &[("why", &format!("{:.300}", printable(&why)))]),
        other => other.to_string(),
    }
}
