//! Has systemd start the host: for a user at login, or for the machine at boot.

mod seat;
mod units;

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use seat::{BROKER_ARGUMENT, BROKER_SOCKET, SEAT_HOME, USER_SOCKET, is_seat_service_installed};
use seat::{BROKER_UNIT, BROKER_UNIT_PATH, UPDATER_UNIT_PATH};
use units::{HEADER, broker_unit_file, environment_file, unit_file, updater_path_file, updater_unit_file};

use crate::ServiceConfig;
use crate::api::seat::updater;
use crate::common::service::{checked_output, unwritable, write_file};

const UNIT: &str = "farhand-host.service";

/// The host as a systemd service, for this user or system-wide.
pub struct Service {
    is_system: bool,
    config_folder: PathBuf,
}

impl Service {
    /// The service that shares this user's desktop.
    pub fn of_user() -> io::Result<Self> {
        let config_folder =
            dirs::config_dir().ok_or_else(|| io::Error::other("this user has no home folder; set HOME"))?;
        Ok(Self {
            is_system: false,
            config_folder,
        })
    }

    /// The system-wide service, which runs with nobody logged in.
    pub fn of_machine() -> Self {
        Self {
            is_system: true,
            config_folder: "/etc".into(),
        }
    }

    /// The file that defines the service.
    pub fn path(&self) -> PathBuf {
        let scope = if self.is_system { "system" } else { "user" };
        self.config_folder.join("systemd").join(scope).join(UNIT)
    }

    fn variables_path(&self) -> PathBuf {
        self.config_folder.join("farhand/service.env")
    }

    /// The shell command that shows the service's log.
    pub fn log_command(&self) -> String {
        let scope = if self.is_system { "" } else { "--user " };
        let broker = if self.has_broker() { " -u farhand-broker" } else { "" };
        format!("journalctl {scope}-u farhand-host{broker}")
    }

    /// Whether the service is installed, running or not.
    pub fn is_installed(&self) -> bool {
        self.path().exists()
    }

    /// Installs or replaces the service, and starts it.
    pub fn install(&self, config: &ServiceConfig) -> io::Result<()> {
        self.check_is_ours()?;
        self.systemctl(&["show", "--property=Version"])?;
        if let Some(account) = &config.account {
            check_account_exists(account)?;
        }

        match config.words.first().filter(|_| config.shows_seat) {
            Some(program) => {
                seat::check_program(program.as_ref())?;
                seat::create_account()?;
                write_unit(BROKER_UNIT_PATH.as_ref(), &broker_unit_file(program))?;
                write_unit(UPDATER_UNIT_PATH.as_ref(), &updater_unit_file(program))?;
                write_unit(updater::PATH_UNIT.as_ref(), &updater_path_file())?;
            }
            None => self.remove_broker()?,
        }

        write_file(&self.variables_path(), environment_file(config).as_bytes())?;
        write_unit(&self.path(), &unit_file(config, self.is_system, &self.variables_path()))?;

        self.import_display_variables()?;
        self.systemctl(&["daemon-reload"])?;
        self.systemctl(&["reenable", UNIT])?;
        self.restart()
    }

    /// Stops the service if it is running, and starts it.
    pub fn restart(&self) -> io::Result<()> {
        let broker = self.has_broker().then_some(BROKER_UNIT);
        self.systemctl(&[&["restart", UNIT], broker.as_slice()].concat())
            .map(drop)
    }

    fn has_broker(&self) -> bool {
        self.is_system && is_seat_service_installed()
    }

    fn remove_broker(&self) -> io::Result<()> {
        if !self.has_broker() {
            return Ok(());
        }

        self.systemctl(&["stop", UNIT, BROKER_UNIT])?;
        let paths = [updater::PATH_UNIT, UPDATER_UNIT_PATH, BROKER_UNIT_PATH].map(Path::new);
        for path in paths.into_iter().filter(|path| path.exists()) {
            fs::remove_file(path).map_err(|cause| unwritable(path, cause))?;
        }
        Ok(())
    }

    /// Starts the service, unless it is running.
    pub fn start(&self) -> io::Result<()> {
        self.systemctl(&["start", UNIT]).map(drop)
    }

    /// Stops and removes the service. The host's key, settings and log stay.
    pub fn uninstall(&self) -> io::Result<()> {
        self.check_is_ours()?;
        self.systemctl(&["disable", "--now", UNIT])?;
        self.remove_broker()?;
        for path in [self.path(), self.variables_path()].iter().filter(|path| path.exists()) {
            fs::remove_file(path).map_err(|cause| unwritable(path, cause))?;
        }
        self.systemctl(&["daemon-reload"]).map(drop)
    }

    /// The service's process ID, while it runs.
    pub fn process(&self) -> io::Result<Option<u32>> {
        let output = self.systemctl(&["show", "--property=MainPID", "--value", UNIT])?;
        Ok(output.trim().parse().ok().filter(|&id| id != 0))
    }

    /// Tells systemd about the user's display. A desktop does this itself at login, but a bare X session may not.
    fn import_display_variables(&self) -> io::Result<()> {
        // Over SSH, the display belongs to another machine.
        if self.is_system || std::env::var_os("SSH_CONNECTION").is_some() {
            return Ok(());
        }

        for name in ["DISPLAY", "XAUTHORITY", "WAYLAND_DISPLAY"] {
            if std::env::var_os(name).is_some() {
                self.systemctl(&["import-environment", name])?;
            }
        }
        Ok(())
    }

    fn check_is_ours(&self) -> io::Result<()> {
        match fs::read(self.path()) {
            Ok(unit) if !unit.starts_with(HEADER.as_bytes()) => Err(io::Error::other(format!(
                "{} was written by someone else; move it away first",
                self.path().display()
            ))),
            _ => Ok(()),
        }
    }

    fn systemctl(&self, arguments: &[&str]) -> io::Result<String> {
        let scope = if self.is_system { "--system" } else { "--user" };
        let remedy = if self.is_system {
            "run this as root, on a machine that systemd has booted"
        } else {
            "run this in your desktop session, without sudo, or add --system, or --virtual 1280x720 for a machine with no screen"
        };
        let output = Command::new("systemctl")
            .args([scope, "--no-ask-password"])
            .args(arguments)
            .output();
        let output = output.map_err(|cause| {
            io::Error::other(format!(
                "systemctl cannot be run ({cause}); have your system start `farhand-host serve`"
            ))
        })?;

        checked_output(&output, &format!("systemctl {}", arguments[0]), remedy)
    }
}

fn write_unit(path: &Path, text: &str) -> io::Result<()> {
    write_file(path, text.as_bytes())?;
    fs::set_permissions(path, Permissions::from_mode(0o644))
}

fn check_account_exists(account: &str) -> io::Result<()> {
    if Command::new("id").args(["--", account]).output()?.status.success() {
        return Ok(());
    }

    let message = format!("there is no account `{account}`; make one with `useradd --create-home {account}`");
    Err(io::Error::other(message))
}
