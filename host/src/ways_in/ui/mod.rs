//! What the host's user sees: the tray icon, notifications and the window.
//!
//! The host has no window of its own. It sends a [`UiState`] to its tray and to `farhand-host window`, which is another
//! process, and both answer with a [`TrayCommand`]. So an idle host holds no pixels, and survives the loss of its
//! display.

mod invitation;
mod messages;
mod preview;
mod prompts;
mod translations;
mod tray;
mod window;
mod window_server;

use std::sync::Arc;

use farhand_desktop::Desktop;
use farhand_protocol::{DeviceId, HostId, Permissions};
use farhand_system::Program;
pub use invitation::Reachability;
use messages::{TrayCommand, UiState};
use tokio::sync::{Notify, watch};
pub use window::show_window;

use crate::access::{Admission, SessionRegistry};
use crate::session::SessionContext;
use crate::state::audit::AuditRecorder;
use crate::state::devices::DeviceChange;
use crate::state::settings::Settings;

/// The host's side of the tray, the notifications and the window.
pub struct HostUi {
    id: HostId,
    reachability: Reachability,
    needs_consent: bool,
    has_tray: bool,
    admission: Arc<Admission>,
    sessions: Arc<SessionRegistry>,
    /// The desktop as viewers get it, for the preview.
    desktop: Arc<dyn Desktop>,
    recorder: AuditRecorder,
    /// How many windows are open.
    windows: watch::Sender<usize>,
    stop: Notify,
}

impl HostUi {
    pub fn new(
        id: HostId,
        reachability: Reachability,
        settings: &Settings,
        admission: Arc<Admission>,
        context: &SessionContext,
    ) -> Arc<Self> {
        Arc::new(Self {
            id,
            reachability,
            needs_consent: settings.policy.needs_consent,
            has_tray: settings.has_tray,
            admission,
            sessions: context.sessions.clone(),
            desktop: context.desktop.clone(),
            recorder: context.audit.local_recorder(),
            windows: watch::Sender::default(),
            stop: Notify::new(),
        })
    }

    /// Keeps the tray up to date, shows consent prompts and logs pauses, until the future is dropped.
    pub async fn run(self: Arc<Self>) {
        tokio::join!(self.run_tray(), self.show_prompts(), self.log_pauses());
    }

    /// Waits until the user wants the host to stop.
    pub async fn stop_requested(&self) {
        self.stop.notified().await;
    }

    fn state(&self) -> UiState {
        // The code is read first. If it has just been replaced, `is_watched` is then true already.
        let code = self.admission.code();
        let viewers = self.sessions.viewers();

        UiState {
            id: self.id,
            code,
            invitation: self.reachability.invitation(self.id),
            needs_consent: self.needs_consent,
            is_paused: self.sessions.is_paused(),
            is_watched: self.admission.occupied_slots() > 0 || !viewers.is_empty(),
            viewers,
            chat: self.sessions.chat(),
            prompt: self.sessions.current_prompt(),
            devices: self.admission.devices.all().map_err(|error| error.to_string()),
        }
    }

    /// Carries out a command from the tray or the window. It is no error if its viewer has left meanwhile.
    fn execute(&self, command: TrayCommand) -> Result<(), String> {
        match command {
            TrayCommand::Answer { prompt, answer } => self.sessions.resolve_prompt(prompt, Ok(answer)),
            TrayCommand::Allow {
                viewer,
                permissions,
                is_allowed,
            } => self.switch_permissions(viewer, permissions, is_allowed),
            TrayCommand::Disconnect(viewer) => {
                let _ = self.sessions.dismiss(viewer);
            }
            TrayCommand::Pause(is_paused) => self.sessions.set_paused(is_paused),
            TrayCommand::Revoke(device) => self.revoke(device)?,
            TrayCommand::Say(text) => {
                self.sessions.say(None, &text);
            }
            TrayCommand::ShowWindow => {
                Program::launch(window::command()).map_err(|cause| format!("cannot open the window: {cause}"))?;
            }
            TrayCommand::Stop => {
                self.sessions.dismiss_paired();
                self.stop.notify_one();
            }
        }
        Ok(())
    }

    /// Turns the `switched` permissions of one viewer on or off, and leaves its others as they are.
    fn switch_permissions(&self, number: u64, switched: Permissions, is_allowed: bool) {
        let Some(viewer) = self.sessions.viewer(number) else {
            return;
        };

        let is_on = |&permission: &_| {
            if switched.contains(permission) {
                is_allowed
            } else {
                viewer.permissions.contains(permission)
            }
        };
        let permissions = Permissions::all().iter().filter(is_on).collect();
        let _ = self.sessions.set_permissions(number, permissions);
    }

    /// The device is revoked even if this returns an error, which only says that the change is not saved.
    fn revoke(&self, key: DeviceId) -> Result<(), String> {
        let saved = self.admission.devices.enforce(DeviceChange { key, permissions: None });
        self.recorder.record("revoke", format_args!("the device {key}"));
        self.sessions.notify_change();
        saved
    }

    async fn log_pauses(&self) {
        let mut pauses = self.sessions.pause_changes();
        while pauses.changed().await.is_ok() {
            let message = if *pauses.borrow_and_update() {
                "sharing is paused"
            } else {
                "sharing is resumed"
            };
            log::info!("{message}");
            self.recorder.record("permissions", message);
        }
    }
}
