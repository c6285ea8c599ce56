//! The folder for files that AutoControl's host sends to a viewer. It is served as a files root, with the same checks.

use std::path::PathBuf;
use std::sync::Arc;

use farhand_channels::files;
use farhand_protocol::message::Files;
use farhand_protocol::transport::{Transport, bridge};
use farhand_protocol::{Permissions, Pipes};
use tokio::task::JoinSet;

pub struct Downloads {
    pub folder: PathBuf,
    pub pipes: Arc<Pipes<Files>>,
    _task: JoinSet<()>,
}

impl Downloads {
    pub fn start(folder: PathBuf) -> Self {
        let transport = Transport::AutoControl {
            tls: false,
            websocket: false,
        };
        let [mut sink, mut source] = bridge(transport, None, &[], Permissions::default()).map(|end| end.connection);
        let served = Pipes::new(&sink);
        let pipes = Arc::new(Pipes::new(&source));
        let root = folder.clone();
        let opened = pipes.clone();
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut jobs = JoinSet::new();
            loop {
                tokio::select! {
                    Ok(message) = source.recv() => drop(opened.handle(message)),
                    Ok(message) = sink.recv() => if let Ok(Some(pipe)) = served.handle(message) {
                        jobs.spawn(files::serve(pipe, root.clone(), "the host".to_owned()));
                    },
                    Some(_) = jobs.join_next() => {}
                    else => return,
                }
            }
        });

        Self {
            folder,
            pipes,
            _task: task,
        }
    }
}
