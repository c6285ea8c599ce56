//! Has launchd start the host when its user logs in.

use std::io;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use plist::{Dictionary, Value};

use crate::service::{ServiceConfig, unwritable, write};

const LABEL: &str = "farhand.host";

/// The host as a launch agent of this user's.
pub struct Service {
    /// The user's `Library`. `None` for the machine's service, which macOS does not have.
    library: Option<PathBuf>,
}

impl Service {
    /// The one that shares this user's desktop.
    pub fn of_user() -> io::Result<Self> {
        let home = dirs::home_dir().ok_or_else(|| io::Error::other("this user has no home folder; set HOME"))?;
        Ok(Self {
            library: Some(home.join("Library")),
        })
    }

    /// The one that runs with nobody logged in, which cannot be installed here.
    pub fn of_machine() -> Self {
        Self { library: None }
    }

    /// The file that describes it.
    pub fn path(&self) -> PathBuf {
        self.library
            .iter()
            .map(|library| library.join(format!("LaunchAgents/{LABEL}.plist")))
            .collect()
    }

    fn log_path(&self) -> PathBuf {
        self.library
            .iter()
            .map(|library| library.join("Logs/farhand-host.log"))
            .collect()
    }

    /// The command that shows what it has printed.
    pub fn log_command(&self) -> String {
        "tail ~/Library/Logs/farhand-host.log".to_owned()
    }

    /// Whether it is there, running or not.
    pub fn is_installed(&self) -> bool {
        self.path().exists()
    }

    /// Installs or replaces it, and starts it.
    pub fn install(&self, launch: &ServiceConfig) -> io::Result<()> {
        self.library
            .as_ref()
            .ok_or_else(|| io::Error::other("a service with no desktop needs Linux; leave out --virtual"))?;

        let mut text = Vec::new();
        self.agent(launch).to_writer_xml(&mut text).map_err(io::Error::other)?;
        write(&self.path(), &text)?;

        // It will have the one-time codes.
        write(&self.log_path(), b"")?;
        unload();
        launchctl(&["bootstrap", &domain(), &self.path().to_string_lossy()]).map(drop)
    }

    /// Starts it, unless it is running.
    pub fn start(&self) -> io::Result<()> {
        launchctl(&["kickstart", &target()]).map(drop)
    }

    /// Stops and removes it. The host's key, settings and log stay.
    pub fn uninstall(&self) -> io::Result<()> {
        unload();
        std::fs::remove_file(self.path()).map_err(|cause| unwritable(&self.path(), cause))
    }

    /// Its process, while it runs.
    pub fn process(&self) -> io::Result<Option<u32>> {
        let listing = launchctl(&["list"])?;
        Ok(listing
            .lines()
            .filter(|line| line.split('\t').nth(2) == Some(LABEL))
            .find_map(|it| it.split('\t').next()?.parse().ok()))
    }

    /// A host that has failed is started again, and so takes up a permission that has been given meanwhile.
    fn agent(&self, launch: &ServiceConfig) -> Value {
        let words = launch.words.iter().map(|word| word.as_str().into());
        let log = self.log_path();
        let variables = launch
            .variables
            .iter()
            .map(|(name, value)| (name.as_str(), Value::from(value.as_str())));
        let entries: [(&str, Value); 9] = [
            ("Label", LABEL.into()),
            ("ProgramArguments", Value::Array(words.collect())),
            ("EnvironmentVariables", Value::Dictionary(variables.collect())),
            ("RunAtLoad", true.into()),
            ("KeepAlive", Dictionary::from_iter([("SuccessfulExit", false)]).into()),
            ("LimitLoadToSessionType", "Aqua".into()),
            ("ProcessType", "Interactive".into()),
            ("StandardOutPath", log.to_string_lossy().as_ref().into()),
            ("StandardErrorPath", log.to_string_lossy().as_ref().into()),
        ];

        Dictionary::from_iter(entries).into()
    }
}

fn domain() -> String {
    format!("gui/{}", rustix::process::getuid().as_raw())
}

fn target() -> String {
    format!("{}/{LABEL}", domain())
}

/// It may not be loaded; and if it is, it cannot be loaded again until it has stopped.
fn unload() {
    let _ = launchctl(&["bootout", &target()]);
    (0..100)
        .take_while(|_| launchctl(&["print", &target()]).is_ok())
        .for_each(|_| std::thread::sleep(Duration::from_millis(100)));
}

fn launchctl(arguments: &[&str]) -> io::Result<String> {
    let output = Command::new("/bin/launchctl").args(arguments).output()?;
    if !output.status.success() {
        let cause = String::from_utf8_lossy(&output.stderr)
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ");
        let remedy = "run this at the Mac's own desktop, without sudo";
        return Err(io::Error::other(format!(
            "`launchctl {}` failed ({cause}); {remedy}",
            arguments[0]
        )));
    }

    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
