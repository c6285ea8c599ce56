//! Has systemd start the host: for a user at login, or for the machine at boot.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::service::{ServiceConfig, unwritable, write};

const UNIT: &str = "farhand-host.service";
/// Marks the unit as one that may be replaced and removed.
const MARK: &str = "# Written by `farhand-host service install`. To change it, run that again, or `systemctl edit`.";

/// The host as a service of this user's, or of the machine's.
pub struct Service {
    is_system: bool,
    config: PathBuf,
}

impl Service {
    /// The one that shares this user's desktop.
    pub fn of_user() -> io::Result<Self> {
        let config = dirs::config_dir().ok_or_else(|| io::Error::other("this user has no home folder; set HOME"))?;
        Ok(Self {
            is_system: false,
            config,
        })
    }

    /// The one that runs with nobody logged in.
    pub fn of_machine() -> Self {
        Self {
            is_system: true,
            config: "/etc".into(),
        }
    }

    /// The file that describes it.
    pub fn path(&self) -> PathBuf {
        self.config
            .join(if self.is_system {
                "systemd/system"
            } else {
                "systemd/user"
            })
            .join(UNIT)
    }

    fn variables_path(&self) -> PathBuf {
        self.config.join("farhand/service.env")
    }

    /// The command that shows what it has printed.
    pub fn log_command(&self) -> String {
        format!(
            "journalctl {}-u farhand-host",
            if self.is_system { "" } else { "--user " }
        )
    }

    /// Whether it is there, running or not.
    pub fn is_installed(&self) -> bool {
        self.path().exists()
    }

    /// Installs or replaces it, and starts it.
    pub fn install(&self, launch: &ServiceConfig) -> io::Result<()> {
        self.check_is_ours()?;
        self.systemctl(&["show", "--property=Version"])?;
        if let Some(account) = &launch.account
            && !Command::new("id").args(["--", account]).output()?.status.success()
        {
            let why = format!("there is no account `{account}`; make one with `useradd --create-home {account}`");
            return Err(io::Error::other(why));
        }

        write(&self.variables_path(), variables(launch).as_bytes())?;
        write(
            &self.path(),
            unit(launch, self.is_system, &self.variables_path()).as_bytes(),
        )?;

        fs::set_permissions(self.path(), Permissions::from_mode(0o644))?;

        let session = ["DISPLAY", "XAUTHORITY", "WAYLAND_DISPLAY"]
            .into_iter()
            .filter(|name| std::env::var_os(name).is_some());

        // A desktop does this itself at login, but a bare X session may not have. Over SSH, the display is another's.
        for name in session.filter(|_| !self.is_system && std::env::var_os("SSH_CONNECTION").is_none()) {
            self.systemctl(&["import-environment", name])?;
        }

        self.systemctl(&["daemon-reload"])?;
        self.systemctl(&["reenable", UNIT])?;
        self.systemctl(&["restart", UNIT]).map(drop)
    }

    /// Starts it, unless it is running.
    pub fn start(&self) -> io::Result<()> {
        self.systemctl(&["start", UNIT]).map(drop)
    }

    /// Stops and removes it. The host's key, settings and log stay.
    pub fn uninstall(&self) -> io::Result<()> {
        self.check_is_ours()?;
        self.systemctl(&["disable", "--now", UNIT])?;
        for path in [self.path(), self.variables_path()].iter().filter(|path| path.exists()) {
            fs::remove_file(path).map_err(|cause| unwritable(path, cause))?;
        }
        self.systemctl(&["daemon-reload"]).map(drop)
    }

    /// Its process, while it runs.
    pub fn process(&self) -> io::Result<Option<u32>> {
        Ok(self
            .systemctl(&["show", "--property=MainPID", "--value", UNIT])?
            .trim()
            .parse()
            .ok()
            .filter(|&id| id != 0))
    }

    fn check_is_ours(&self) -> io::Result<()> {
        match fs::read(self.path()) {
            Ok(unit) if !unit.starts_with(MARK.as_bytes()) => Err(io::Error::other(format!(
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
            "run this in your desktop session, without sudo, or add --virtual 1280x720 for a machine with no screen"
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
        if !output.status.success() {
            let cause = String::from_utf8_lossy(&output.stderr)
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ");
            return Err(io::Error::other(format!(
                "`systemctl {}` failed ({cause}); {remedy}",
                arguments[0]
            )));
        }

        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// Exit status 2 is a mistake in the settings, which no restart mends. Whatever else fails, such as a display that is
/// not there yet, is tried for ever. Each start takes the display of the latest login.
fn unit(launch: &ServiceConfig, is_system: bool, variables: &Path) -> String {
    let literal = |text: &OsStr| text.to_string_lossy().replace('%', "%%");
    let word = |word: &String| {
        let escape = |c: char| match c {
            '"' | '\\' => format!("\\{c}"),
            _ if c.is_ascii_control() => format!("\\x{:02x}", c as u8),
            _ => c.to_string(),
        };
        format!("\"{}\"", literal(word.chars().map(escape).collect::<String>().as_ref()))
    };

    let (order, targets) = if is_system {
        (
            "Wants=network-online.target\nAfter=network-online.target",
            "multi-user.target",
        )
    } else {
        (
            "PartOf=graphical-session.target\nAfter=graphical-session.target",
            "default.target graphical-session.target",
        )
    };

    // The colon keeps systemd from expanding variables in the arguments.
    let command = launch
        .words
        .iter()
        .map(word)
        .collect::<Vec<_>>()
        .join(" ")
        .replacen('"', "\":", 1);

    let account = launch
        .account
        .as_ref()
        .map(|name| format!("User={}\n", literal(name.as_ref())))
        .unwrap_or_default();
    format!(
        "{MARK}\n[Unit]\nDescription=Farhand host\nDocumentation=man:farhand-host(1)\n{order}\nStartLimitIntervalSec=0\n\n\
         [Service]\n{account}WorkingDirectory=-~\nEnvironmentFile=-{}\nExecStart={command}\n\
         Restart=always\nRestartSec=3\nRestartPreventExitStatus=2\nKillMode=mixed\n\n[Install]\nWantedBy={targets}\n",
        literal(variables.as_os_str()),
    )
}

fn variables(launch: &ServiceConfig) -> String {
    let escape = |c: char| "\"\\$`".contains(c).then_some('\\').into_iter().chain([c]);
    let line = |(name, value): &(String, String)| {
        format!("{name}=\"{}\"\n", value.chars().flat_map(escape).collect::<String>())
    };
    launch.variables.iter().map(line).collect()
}
