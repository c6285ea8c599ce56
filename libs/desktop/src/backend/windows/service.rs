//! Has Windows start the host when its user logs in. A real service would run apart from every desktop.
//!
//! The registry's `Run` key holds only a short command that any program can read. So it runs `service start`, which
//! finds the rest in a file, and starts the host with no console to be seen.

use std::fs::{self, File};
use std::io;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde::{Deserialize, Serialize};
use windows::Win32::Foundation::{FILETIME, HANDLE, WAIT_TIMEOUT};
use windows::Win32::System::Threading::{
    GetProcessTimes, OpenProcess, PROCESS_QUERY_LIMITED_INFORMATION, PROCESS_SYNCHRONIZE, PROCESS_TERMINATE,
    TerminateProcess, WaitForSingleObject,
};
use windows_registry::CURRENT_USER;

use crate::service::{ServiceConfig, unwritable};
use farhand_system::{Home, Program, Store};

const RUN_KEY: &str = r"Software\Microsoft\Windows\CurrentVersion\Run";
const RUN_NAME: &str = "Farhand Host";

/// The host as a program that starts at this user's login.
pub struct Service {
    /// `None` for the machine's, which Windows does not have.
    home: Option<Home>,
}

#[derive(Default, Serialize, Deserialize)]
struct Record {
    words: Vec<String>,
    variables: Vec<(String, String)>,
    /// The number of the process that was last started; and when, as numbers are used again.
    process: Option<(u32, u64)>,
}

impl Service {
    /// The one that shares this user's desktop.
    pub fn of_user() -> io::Result<Self> {
        let folder = dirs::data_local_dir().ok_or_else(|| io::Error::other("this user has no AppData folder"))?;
        Ok(Self {
            home: Some(Home::at(folder.join("farhand"))),
        })
    }

    /// The one that runs with nobody logged in, which cannot be installed here.
    pub fn of_machine() -> Self {
        Self { home: None }
    }

    fn store(&self) -> io::Result<Store<Record>> {
        let absent = || io::Error::other("a service with no desktop needs Linux; leave out --virtual");
        Ok(self.home.as_ref().ok_or_else(absent)?.store("service.json", 1))
    }

    fn record(&self) -> io::Result<Record> {
        Ok(self.store()?.load().map_err(io::Error::other)?.unwrap_or_default())
    }

    /// The file that describes it.
    pub fn path(&self) -> PathBuf {
        self.store().map(|store| store.path().to_owned()).unwrap_or_default()
    }

    fn log_path(&self) -> PathBuf {
        self.path().with_extension("log")
    }

    /// The command that shows what it has printed.
    pub fn log_command(&self) -> String {
        format!("type \"{}\"", self.log_path().display())
    }

    /// Whether it is there, running or not.
    pub fn is_installed(&self) -> bool {
        self.path().exists()
    }

    /// Installs or replaces it, and starts it.
    pub fn install(&self, launch: &ServiceConfig) -> io::Result<()> {
        self.stop()?;

        let record = Record {
            words: launch.words.clone(),
            variables: launch.variables.clone(),
            process: None,
        };
        self.store()?.update(|_| record).map_err(io::Error::other)?;

        let program = launch.words.first().ok_or(io::ErrorKind::InvalidInput)?;
        CURRENT_USER
            .create(RUN_KEY)?
            .set_string(RUN_NAME, format!("\"{program}\" service start"))?;
        self.start()
    }

    /// Starts it, unless it is running.
    pub fn start(&self) -> io::Result<()> {
        let (record, None) = (self.record()?, self.running()?) else {
            return Ok(());
        };

        let (program, arguments) = record.words.split_first().ok_or(io::ErrorKind::NotFound)?;
        let log = File::create(self.log_path()).map_err(|cause| unwritable(&self.log_path(), cause))?;
        let mut command = Command::new(program);
        command
            .args(arguments)
            .envs(record.variables.iter().cloned())
            .current_dir(dirs::home_dir().unwrap_or(".".into()));

        let host = Program::isolate(&mut command)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()?;
        let process = started_at(&host).map(|time| (host.id(), time));
        self.store()?
            .update(|_| Record { process, ..record })
            .map(drop)
            .map_err(io::Error::other)
    }

    /// Stops and removes it. The host's key, settings and log stay.
    pub fn uninstall(&self) -> io::Result<()> {
        self.stop()?;
        // The user may have taken it out already.
        let _ = CURRENT_USER.create(RUN_KEY)?.remove_value(RUN_NAME);
        fs::remove_file(self.path()).map_err(|cause| unwritable(&self.path(), cause))
    }

    /// Its process, while it runs.
    pub fn process(&self) -> io::Result<Option<u32>> {
        Ok(self.running()?.map(|(id, _)| id))
    }

    fn running(&self) -> io::Result<Option<(u32, OwnedHandle)>> {
        let Some((id, time)) = self.record()?.process else {
            return Ok(None);
        };

        let rights = PROCESS_QUERY_LIMITED_INFORMATION | PROCESS_SYNCHRONIZE | PROCESS_TERMINATE;

        // SAFETY: the handle is new and has no other owner.
        let process = unsafe { OpenProcess(rights, false, id).map(|handle| OwnedHandle::from_raw_handle(handle.0)) };
        Ok(process
            .ok()
            .filter(|it| started_at(it) == Some(time) && outlasts(it, 0))
            .map(|it| (id, it)))
    }

    fn stop(&self) -> io::Result<()> {
        let Some((_, process)) = self.running()? else {
            return Ok(());
        };

        // SAFETY: the handle is open.
        unsafe { TerminateProcess(HANDLE(process.as_raw_handle()), 0) }?;
        if outlasts(&process, 10_000) {
            Err(io::Error::other("the host does not stop; end it in Task Manager"))
        } else {
            Ok(())
        }
    }
}

fn outlasts(process: &OwnedHandle, milliseconds: u32) -> bool {
    // SAFETY: the handle is open.
    unsafe { WaitForSingleObject(HANDLE(process.as_raw_handle()), milliseconds) == WAIT_TIMEOUT }
}

fn started_at(process: &impl AsRawHandle) -> Option<u64> {
    let [mut start, mut end, mut kernel, mut user] = [FILETIME::default(); 4];
    // SAFETY: the handle is open, and the results go to our own variables.
    unsafe {
        GetProcessTimes(
            HANDLE(process.as_raw_handle()),
            &mut start,
            &mut end,
            &mut kernel,
            &mut user,
        )
    }
    .ok()?;

    Some(u64::from(start.dwHighDateTime) << 32 | u64::from(start.dwLowDateTime))
}
