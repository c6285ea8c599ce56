//! What the person at the host sees of it: the tray icon, notices and the window.
//!
//! The host keeps no window of its own. It tells a [`Scene`] to its tray and to `farhand-host window`, another process,
//! and both answer with a [`Wish`]. So an idle host holds no pixels, and outlives its display.

mod asking;
mod attending;
mod preview;
mod reach;
mod scene;
mod tray;
mod window;
mod words;

use std::sync::Arc;

use farhand_desktop::Program;
use farhand_protocol::{HostId, Permissions};
pub use reach::Reach;
use scene::{Scene, Wish};
use tokio::sync::{Notify, watch};
pub use window::{WindowArgs, show_window};

use crate::admission::Admission;
use crate::automation::Automation;
use crate::devices::DeviceChange;
use crate::settings::Settings;

pub struct Face {
    id: HostId,
    reach: Reach,
    asks: bool,
    admission: Arc<Admission>,
    host: Arc<Automation>,
    /// How many windows are open.
    windows: watch::Sender<usize>,
    stop: Notify,
}

impl Face {
    /// Call it within a Tokio runtime.
    pub fn start(
        (id, reach): (HostId, Reach),
        settings: &Settings,
        admission: Arc<Admission>,
        host: Arc<Automation>,
    ) -> Arc<Self> {
        let asks = settings.policy.asks;
        let face = Arc::new(Self {
            id,
            reach,
            asks,
            admission,
            host,
            windows: Default::default(),
            stop: Notify::new(),
        });

        tokio::spawn(face.clone().keep_tray(settings.has_tray));
        tokio::spawn(face.clone().put_questions());
        tokio::spawn(face.clone().note_pauses());
        face
    }

    /// Waits until the user wants the host to stop.
    pub async fn stopped(&self) {
        self.stop.notified().await;
    }

    fn scene(&self) -> Scene {
        let roster = &self.host.roster;
        let code = self.admission.code();
        let viewers = roster.viewers();
        Scene {
            id: self.id,
            invitation: self.reach.invitation(self.id),
            asks: self.asks,
            is_paused: roster.is_paused(),
            is_watched: self.admission.seated() > 0 || !viewers.is_empty(),
            viewers,
            chat: roster.chat(),
            question: roster.question(),
            devices: self.admission.devices.all().map_err(|error| error.to_string()),
            code,
        }
    }

    /// A viewer who has left meanwhile is no trouble.
    fn grant(&self, wish: Wish) -> Result<(), String> {
        let roster = &self.host.roster;
        match wish {
            Wish::Answer { question, answer } => roster.settle(question, Ok(answer)),
            Wish::Allow {
                viewer,
                permissions,
                is_allowed,
            } => {
                if let Some(viewer) = roster.viewer(viewer) {
                    let has = |&it: &_| {
                        if permissions.contains(it) {
                            is_allowed
                        } else {
                            viewer.permissions.contains(it)
                        }
                    };

                    let _ = roster.allow(viewer.number, Permissions::all().iter().filter(has).collect());
                }
            }
            Wish::Disconnect(viewer) => drop(roster.dismiss(viewer)),
            Wish::Pause(is_paused) => roster.pause(is_paused),
            Wish::Revoke(device) => {
                let saved = self.admission.devices.enforce(DeviceChange {
                    key: device,
                    permissions: None,
                });
                self.host
                    .audit
                    .here()
                    .note("revoke", format_args!("the device {device}"));

                roster.touch();
                saved?;
            }
            Wish::Say(text) => drop(roster.say(None, &text)),
            Wish::ShowWindow => {
                Program::launch(window::command()).map_err(|cause| format!("cannot open the window: {cause}"))?
            }
            Wish::Stop => {
                roster.dismiss_paired();
                self.stop.notify_one();
            }
        }
        Ok(())
    }

    async fn note_pauses(self: Arc<Self>) {
        let mut pauses = self.host.roster.pauses();
        while pauses.changed().await.is_ok() {
            let what = if *pauses.borrow_and_update() {
                "sharing is paused"
            } else {
                "sharing is resumed"
            };
            log::info!("{what}");
            self.host.audit.here().note("permissions", what);
        }
    }
}
