//! The running host, as the API and the control socket see it.

use std::sync::Arc;

use farhand_protocol::HostId;
use farhand_system::Home;

use super::diagnosis::{DesktopReport, HostSetup};
use super::jobs::Scheduler;
use super::status::Status;
use crate::access::{Admission, FleetAccess};
use crate::session::SessionContext;

#[derive(Clone)]
pub struct RunningHost {
    pub id: HostId,
    pub port: u16,
    pub home: Home,
    pub setup: HostSetup,
    pub context: Arc<SessionContext>,
    pub admission: Arc<Admission>,
    pub fleet: Arc<FleetAccess>,
    /// `None` if another host with the same home folder runs the jobs.
    pub scheduler: Option<Arc<Scheduler>>,
}

impl RunningHost {
    pub fn status(&self) -> Status {
        Status::new(
            self.id,
            self.port,
            &self.context.sessions,
            self.fleet.member().as_deref(),
        )
    }

    /// Checks the display, input and sound as this host's sessions get them.
    pub async fn check_desktop(&self) -> DesktopReport {
        let context = &self.context;
        let mut report = DesktopReport::new(self.setup.clone(), context.desktop.clone(), context.audio.clone()).await;
        if context.seat.is_some() {
            report.leave_sound_and_files_to_users(&self.home);
        }
        report
    }

    /// Makes the scheduler follow changes to the stored jobs.
    pub fn reload_jobs(&self) -> Result<(), String> {
        match &self.scheduler {
            Some(scheduler) => scheduler.reload(),
            None => Ok(()),
        }
    }
}
