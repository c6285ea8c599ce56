//! The host's end of the line to a window.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::sync::{mpsc, watch};

use super::Face;
use super::preview::Preview;
use super::scene::{Report, send};

/// How often an open window gets what changes untold: the picture, the time left, the address and the devices.
const GLANCE: Duration = Duration::from_secs(1);

/// Counts a window for as long as it is kept.
struct Open<'a>(&'a watch::Sender<usize>);

impl Drop for Open<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}

impl Face {
    /// Serves a window until it closes.
    pub async fn attend(&self, stream: impl AsyncRead + AsyncWrite) {
        self.windows.send_modify(|count| *count += 1);

        let _open = Open(&self.windows);
        let (reader, mut writer) = tokio::io::split(stream);
        let (reports, mut queue) = mpsc::channel(1);
        let listen = async {
            let mut lines = BufReader::new(reader).lines();
            while let Ok(Some(line)) = lines.next_line().await {
                let unknown = |_| "the running host is of another release; start it again".to_owned();
                if let Err(why) = serde_json::from_str(&line)
                    .map_err(unknown)
                    .and_then(|wish| self.grant(wish))
                {
                    let _ = reports.send(Report::Trouble(why)).await;
                }
            }
        };

        // A window that has closed may have left a last wish to be read.
        let speak = async {
            while let Some(report) = queue.recv().await {
                let _ = send(&mut writer, &report).await;
            }
        };
        tokio::select! {
            () = listen => {}
            _ = async { tokio::join!(speak, self.tell_scenes(&reports), self.tell_previews(&reports)) } => {}
        }
    }

    async fn tell_scenes(&self, reports: &mpsc::Sender<Report>) {
        let mut changes = self.host.roster.changes();
        let mut told = None;
        loop {
            let scene = self.scene();
            if told.as_ref() != Some(&scene) {
                let _ = reports.send(Report::Scene(told.insert(scene).clone().into())).await;
            }
            let _ = tokio::time::timeout(GLANCE, changes.changed()).await;
        }
    }

    async fn tell_previews(&self, reports: &mpsc::Sender<Report>) {
        let roster = &self.host.roster;
        let mut told = None;
        let mut changes = roster.changes();
        loop {
            while roster.count() == 0 && roster.question().is_none() {
                let _ = changes.changed().await;
            }

            let desktop = self.host.shared.clone();
            if let Ok(Ok(preview)) = tokio::task::spawn_blocking(move || Preview::take(&*desktop)).await
                && told.as_ref() != Some(&preview)
            {
                let _ = reports.send(Report::Preview(told.insert(preview).clone())).await;
            }

            tokio::time::sleep(GLANCE).await;
        }
    }
}
