//! Runs a program to its end, and keeps what it prints.

use std::io::{Read, Write};
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_desktop::Program;

use crate::lock;

/// On each of its two outputs.
const MAX_OUTPUT: usize = 4 << 20;

pub struct Ended {
    pub status: i32,
    pub output: String,
    pub errors: String,
}

impl Ended {
    pub fn last_words(&self) -> &str {
        self.errors
            .lines()
            .rfind(|line| !line.trim().is_empty())
            .unwrap_or("it gave no cause")
            .trim()
    }
}

/// `sleep` is called all the while; if it fails, the program is killed. `remedy` is for one that cannot be started.
pub fn capture(
    command: Command,
    input: Vec<u8>,
    remedy: &str,
    sleep: impl Fn(Duration) -> Result<(), Stop>,
) -> Result<Ended, Stop> {
    let name = command.get_program().display().to_string();
    let (program, mut to, output, errors) =
        Program::start(command).map_err(|cause| Stop::Failed(format!("cannot start {name} ({cause}); {remedy}")))?;
    std::thread::Builder::new().spawn(move || to.write_all(&input))?;

    let output = Collector::start(output, MAX_OUTPUT)?;
    let errors = Collector::start(errors, MAX_OUTPUT)?;
    let check = || match output.has_overflowed() || errors.has_overflowed() {
        true => Err(Stop::Failed(format!(
            "{name} printed more than the limit of 4 MiB; send its output to a file"
        ))),
        false => Ok(()),
    };

    let status = loop {
        match program.status() {
            Some(status) => break status,
            None => check().and_then(|()| sleep(Duration::from_millis(4)))?,
        }
    };

    drop(program);

    let ended = Ended {
        status,
        output: output.finish(),
        errors: errors.finish(),
    };
    check().map(|()| ended)
}

/// Reads a pipe on a thread of its own, and keeps the last of what came.
pub struct Collector {
    kept: Arc<Mutex<(Vec<u8>, bool)>>,
    closed: Mutex<Receiver<()>>,
}

impl Collector {
    pub fn start(mut pipe: impl Read + Send + 'static, limit: usize) -> std::io::Result<Self> {
        let kept = Arc::new(Mutex::new((Vec::new(), false)));
        let (open, closed) = mpsc::channel();
        let shared = kept.clone();
        std::thread::Builder::new().spawn(move || {
            let _open = open;
            let mut chunk = [0; 16 << 10];
            while let Ok(length @ 1..) = pipe.read(&mut chunk) {
                let (bytes, has_overflowed) = &mut *lock(&shared);
                bytes.extend(&chunk[..length]);
                *has_overflowed |= bytes.drain(..bytes.len().saturating_sub(limit)).len() > 0;
            }
        })?;

        Ok(Self {
            kept,
            closed: closed.into(),
        })
    }

    fn has_overflowed(&self) -> bool {
        lock(&self.kept).1
    }

    /// For a program that has ended. A daemon that it has left behind may hold the pipe for ever.
    pub fn finish(&self) -> String {
        let _ = lock(&self.closed).recv_timeout(Duration::from_secs(1));
        String::from_utf8_lossy(&lock(&self.kept).0).into_owned()
    }
}
