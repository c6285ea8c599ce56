//! A desktop for a machine that has no screen.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, getuid, kill_process};
use x11rb::protocol::xproto::{ConnectionExt as _, Family, HostMode};
use x11rb::rust_connection::{DefaultStream, RustConnection};

use super::X11;
use crate::linux::end_with_this_thread;
use crate::program::set_apart;
use crate::{Desktop, Error};

const COOKIE_KIND: &[u8] = b"MIT-MAGIC-COOKIE-1";

/// An Xvfb server that only this user can open. It ends when dropped, or when the thread that started it does.
pub struct VirtualDesktop {
    name: String,
    _programs: Vec<Process>,
    server: Process,
    _authority: tempfile::NamedTempFile,
}

impl VirtualDesktop {
    /// Starts one of this size.
    pub fn start(width: u16, height: u16) -> Result<Self, Error> {
        Self::try_start(width, height).map_err(|cause| Error::Virtual(cause.to_string()))
    }

    fn try_start(width: u16, height: u16) -> Result<Self, Box<dyn std::error::Error>> {
        let mut cookie = [0; 16];
        getrandom::fill(&mut cookie)?;
        let authority = authority_file(&cookie)?;
        let mut command = Command::new("Xvfb");
        command.args([
            "-displayfd",
            "1",
            "-nolisten",
            "tcp",
            "-noreset",
            "-screen",
            "0",
            &format!("{width}x{height}x24"),
        ]);
        let mut server = Process::spawn(command.arg("-auth").arg(authority.path()), Stdio::piped())?;
        let mut line = String::new();
        BufReader::new(server.0.stdout.take().ok_or("it has no output")?).read_line(&mut line)?;
        let number: u32 = line.trim().parse().map_err(|_| "Xvfb stopped at once")?;
        admit_this_user(number, &cookie)?;
        let name = format!(":{number}");
        Ok(Self { _programs: furnish(&name)?, name, server, _authority: authority })
    }

    /// The value of `DISPLAY` with which programs appear on it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether its server is still there.
    pub fn is_running(&mut self) -> bool {
        self.server.is_running()
    }

    /// The desktop, to watch and work.
    pub fn desktop(&self) -> Arc<dyn Desktop> {
        Arc::new(X11::new(Some(self.name.clone())))
    }
}

/// Starts what makes a desktop usable, as far as it is installed: a window manager and a terminal.
fn furnish(name: &str) -> Result<Vec<Process>, Error> {
    let start = |program, arguments: &[&str]| {
        let mut command = Command::new(program);
        X11::new(Some(name.to_owned())).invite(command.args(arguments));
        Process::spawn(&mut command, Stdio::null()).ok()
    };
    let manager = start("openbox", &[]);
    // A window that appears while the manager is starting does not get the keyboard.
    let (display, deadline) = (X11::new(Some(name.to_owned())).connect(&[])?, Instant::now() + Duration::from_secs(5));
    while manager.is_some() && !display.is_managed()? && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
    let terminal = start("xterm", &["-fa", "Monospace", "-geometry", "+40+40"]);
    Ok([terminal, start("xsetroot", &["-solid", "#2e4057"]), manager].into_iter().flatten().collect())
}

/// Without such a file the server would admit every local user.
fn authority_file(cookie: &[u8]) -> io::Result<tempfile::NamedTempFile> {
    const ANY_ADDRESS: [u8; 2] = [0xff, 0xff];
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(&ANY_ADDRESS)?;
    for field in [b"", b"", COOKIE_KIND, cookie] {
        file.write_all(&(field.len() as u16).to_be_bytes())?;
        file.write_all(field)?;
    }
    Ok(file)
}

/// Lets this user's programs in without the cookie.
fn admit_this_user(number: u32, cookie: &[u8]) -> Result<(), Box<dyn std::error::Error>> {
    let (stream, _) = DefaultStream::from_unix_stream(UnixStream::connect(format!("/tmp/.X11-unix/X{number}"))?)?;
    let x = RustConnection::connect_to_stream_with_auth_info(stream, 0, COOKIE_KIND.to_vec(), cookie.to_vec())?;
    let user = format!("localuser\0#{}", getuid().as_raw());
    Ok(x.change_hosts(HostMode::INSERT, Family::SERVER_INTERPRETED, user.as_bytes())?.check()?)
}

struct Process(Child);

impl Process {
    fn is_running(&mut self) -> bool {
        matches!(self.0.try_wait(), Ok(None))
    }

    fn spawn(command: &mut Command, output: Stdio) -> io::Result<Self> {
        // In a group of its own, Ctrl-C reaches it only through us, after the viewers have been told.
        set_apart(command).stdin(Stdio::null()).stdout(output).stderr(Stdio::null());
        end_with_this_thread(command, Signal::TERM);
        command.spawn().map(Self)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Asked politely, Xvfb removes its socket and lock file.
        if self.is_running() && kill_process(Pid::from_child(&self.0), Signal::TERM).is_ok() {
            let _ = self.0.wait();
        }
    }
}
