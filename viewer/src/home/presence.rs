//! Finds out, off the main thread, which hosts are nearby and which are online.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::Duration;

use farhand_protocol::lan::Search;
use farhand_protocol::rendezvous::{Refusal, SignalError};
use farhand_protocol::transport::ConnectError;
use farhand_protocol::{Ended, HostId};
use futures_util::StreamExt;
use tokio::sync::watch;
use tokio::time::{Instant, timeout, timeout_at};

use super::book::Entry;
use super::call::client;
use crate::client::{Options, Trouble};

/// How often a host is asked after. With the number that are, this stays well below what a signaling server allows.
const PERIOD: Duration = Duration::from_secs(30);
const MAX_PROBED: usize = 32;
const AT_ONCE: usize = 8;
const MAX_NEARBY: usize = 200;
/// A host that has not answered the local network in this time has left it.
const LISTENING_TIME: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Presence {
    #[default]
    Unknown,
    Checking,
    Online,
    Offline,
    KeyChanged,
    /// It turns this address away, and would note each further probe in its audit log.
    Refusing,
}

#[derive(Default)]
pub struct Findings {
    /// The names of their machines.
    pub nearby: BTreeMap<HostId, String>,
    /// By location.
    pub presence: HashMap<String, Presence>,
}

#[derive(Clone)]
struct Report(Arc<Mutex<Findings>>, Waker);

impl Report {
    fn lock(&self) -> MutexGuard<'_, Findings> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Findings)) {
        change(&mut self.lock());
        self.1.wake_by_ref();
    }
}

/// It stops when it is dropped.
pub struct Scout {
    report: Report,
    watched: watch::Sender<Vec<Entry>>,
}

impl Scout {
    pub fn start(options: Options, waker: Waker) -> Self {
        let report = Report(Arc::default(), waker);
        let (watched, mut wanted) = watch::channel(Vec::new());
        let own = report.clone();
        let mut until_dropped = wanted.clone();
        let work = async move {
            tokio::select! {
                _ = async { tokio::join!(listen(&own, &options), probe_all(&own, &options, &mut wanted)) } => {}
                _ = until_dropped.wait_for(|_| false) => {}
            }
        };

        let started = crate::runtime().and_then(|runtime| super::thread("scout").spawn(move || runtime.block_on(work)));
        started
            .map(drop)
            .unwrap_or_else(|error| log::warn!("cannot look for hosts: {error}"));

        Self { report, watched }
    }

    pub fn findings(&self) -> MutexGuard<'_, Findings> {
        self.report.lock()
    }

    /// Has the first of these probed.
    pub fn watch(&self, entries: &[Entry]) {
        let first = &entries[..entries.len().min(MAX_PROBED)];
        if *self.watched.borrow() != first {
            self.watched.send_replace(first.to_vec());
        }
    }
}

async fn listen(report: &Report, options: &Options) {
    if options.no_mdns {
        return;
    }

    loop {
        let start = Instant::now();
        let mut heard = Vec::new();
        if let Ok(search) = Search::start().inspect_err(|error| log::debug!("no mDNS: {error}")) {
            while let Ok(Some(host)) = timeout_at(start + PERIOD, search.next()).await {
                if heard.len() < MAX_NEARBY && !heard.contains(&host.id) {
                    heard.push(host.id);
                    report.change(|found| drop(found.nearby.insert(host.id, host.name)));
                }
            }
        }

        tokio::time::sleep_until(start + LISTENING_TIME).await;
        report.change(|found| found.nearby.retain(|id, _| heard.contains(id)));
    }
}

async fn probe_all(report: &Report, options: &Options, wanted: &mut watch::Receiver<Vec<Entry>>) {
    let mut options = options.clone();
    let mut probed = HashMap::<String, Instant>::new();

    // The local network is being listened to anyway.
    (options.no_mdns, options.remember) = (true, false);
    loop {
        probed.retain(|_, at| at.elapsed() < PERIOD);

        let mut due = wanted.borrow_and_update().clone();
        report.change(|found| {
            due.retain(|entry| {
                let location = entry.target.location();
                *found.presence.entry(location.clone()).or_insert(Presence::Checking) != Presence::Refusing
                    && !probed.contains_key(&location)
                    && probed.insert(location, Instant::now()).is_none()
            })
        });

        let probe = async |entry: Entry| {
            let presence = match client(entry.target.clone(), &entry.record.server, &options) {
                Ok(client) => judge(client.probe().await),
                Err(_) => Presence::Unknown,
            };
            report.change(|found| _ = found.presence.insert(entry.target.location(), presence));
        };

        futures_util::stream::iter(due)
            .for_each_concurrent(AT_ONCE, probe)
            .await;

        if let Ok(Err(_dropped)) = timeout(PERIOD, wanted.changed()).await {
            return;
        }
    }
}

fn judge(probed: Result<(), Trouble>) -> Presence {
    match probed {
        Ok(()) => Presence::Online,
        Err(Trouble::KeyChanged { .. }) => Presence::KeyChanged,
        Err(Trouble::Ended(Ended::ByPeer(reason))) if reason.is_refusal() => Presence::Refusing,
        Err(Trouble::Unreachable(ConnectError::Signal { cause, .. }))
            if !matches!(cause, SignalError::Refused(Refusal::Offline)) =>
        {
            Presence::Unknown
        }
        Err(Trouble::Unreachable(_)) => Presence::Offline,
        Err(_) => Presence::Unknown,
    }
}
