//! The channels that carry pipes: each pipe that the viewer opens gets a task.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use farhand_channels::{Error, clipboard, files, forward};
use farhand_protocol::message::{Clipboard, Envelope, Files, Forward};
use farhand_protocol::{Connection, Pipe, Piped, Pipes, Reason, printable};
use tokio::task::JoinSet;

use super::Caller;
use crate::session::Machine;

const FINISH_TIME: Duration = Duration::from_secs(2);

pub type Job = Pin<Box<dyn Future<Output = Result<(), Error>> + Send>>;
/// Serves one pipe.
type Serve<M> = fn(Pipe<M>, Arc<Machine>, Caller) -> Job;

pub struct PipeOwner<M: Piped> {
    pipes: Pipes<M>,
    jobs: JoinSet<()>,
    serve: Serve<M>,
    machine: Arc<Machine>,
    who: Caller,
}

impl<M: Piped> PipeOwner<M> {
    pub fn new(machine: &Arc<Machine>, connection: &Connection, who: &Caller, serve: Serve<M>) -> Self {
        Self {
            pipes: Pipes::new(connection),
            jobs: JoinSet::new(),
            serve,
            machine: machine.clone(),
            who: who.clone(),
        }
    }

    pub fn handle(&mut self, message: Envelope) -> Result<(), Reason> {
        let Some(pipe) = self.pipes.handle(message)? else {
            return Ok(());
        };

        while self.jobs.try_join_next().is_some() {}

        let job = (self.serve)(pipe, self.machine.clone(), self.who.clone());
        let who = self.who.clone();
        self.jobs.spawn(async move {
            match job.await {
                Ok(()) | Err(Error::Closed(_)) => {}
                Err(error) => log::warn!("{who}: {:.600}", printable(&error.to_string())),
            }
        });
        Ok(())
    }

    pub fn hold(&self, is_held: bool) {
        self.pipes.hold(is_held);
    }

    /// Lets the jobs read what the viewer sent last, and so learn how they have ended.
    pub async fn finish(&mut self) {
        self.pipes.close_all();
        let _ = tokio::time::timeout(FINISH_TIME, async { while self.jobs.join_next().await.is_some() {} }).await;
    }

    pub async fn stop(&mut self) {
        self.pipes.close_all();
        self.jobs.shutdown().await;
    }
}

pub fn serve_clipboard(pipe: Pipe<Clipboard>, machine: Arc<Machine>, who: Caller) -> Job {
    let on_trouble =
        move |trouble: Error| log::warn!("{who}: a copy was not shared: {}", printable(&trouble.to_string()));
    Box::pin(clipboard::share(
        pipe,
        machine.desktop.clone(),
        clipboard::End::Host,
        on_trouble,
    ))
}

pub fn serve_files(pipe: Pipe<Files>, machine: Arc<Machine>, who: Caller) -> Job {
    let root = machine.files_root.clone();
    let name = who.name;
    Box::pin(files::serve_and_tell(pipe, root, name, move |transfer| {
        who.witness.note_transfer(transfer)
    }))
}

pub fn serve_forward(pipe: Pipe<Forward>, _: Arc<Machine>, who: Caller) -> Job {
    Box::pin(forward::serve(pipe, who.name))
}
