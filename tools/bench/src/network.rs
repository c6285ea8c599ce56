//! Two network namespaces joined by one cable, with an optional delay, rate limit and loss.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::Result;
use crate::process::{Process, run};

pub const HOST_IP: &str = "10.77.0.1";
const VIEWER_IP: &str = "10.77.0.2";
/// The cable's two ends, which are both made in the host's namespace.
const ENDS: [&str; 2] = ["near", "far"];
const BUFFER: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Link {
    /// No delay and no limit
    Lan,
    /// 40 ms round trip, 20 Mbit/s
    Wan,
    /// 80 ms round trip, 5 Mbit/s, 1% loss each way
    Poor,
}

impl Link {
    /// The delay one way, bits a second, and the share of packets lost.
    fn shape(self) -> Option<(Duration, f64, f64)> {
        match self {
            Self::Lan => None,
            Self::Wan => Some((Duration::from_millis(20), 20e6, 0.0)),
            Self::Poor => Some((Duration::from_millis(40), 5e6, 0.01)),
        }
    }
}

/// It has one interface besides loopback, `eth0`.
pub struct Namespace(String);

impl Namespace {
    fn add(side: &str) -> Result<Self> {
        let name = format!("farhand-bench-{}-{side}", std::process::id());
        run(Command::new("ip").args(["netns", "add", &name]))?;
        Ok(Self(name))
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0]);
        command
    }

    fn ip(&self, words: &str) -> Result<()> {
        run(Command::new("ip").args(["-n", &self.0]).args(words.split(' ')))
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = run(Command::new("ip").args(["netns", "del", &self.0]));
    }
}

pub struct Cable {
    _relay: Option<Process>,
    pub host: Namespace,
    pub viewer: Namespace,
}

impl Cable {
    pub fn lay(link: Link, folder: &Path) -> Result<Self> {
        let host = Namespace::add("host")?;
        let viewer = Namespace::add("viewer")?;
        let [near, far] = ENDS;
        let relay = if link.shape().is_some() {
            let mut command = host.command();
            command
                .arg(std::env::current_exe()?)
                .args(["--relay", "--links", &crate::name(link)]);
            Some(Process::start_and_read(&mut command, &folder.join("cable.log"))?.0)
        } else {
            host.ip(&format!("link add {near} type veth peer name {far}"))?;
            None
        };

        host.ip(&format!("link set {far} netns {}", viewer.0))?;
        for (namespace, end, address) in [(&host, near, HOST_IP), (&viewer, far, VIEWER_IP)] {
            namespace.ip(&format!("link set {end} name eth0"))?;
            namespace.ip(&format!("addr add {address}/24 dev eth0"))?;
            // An IPv6 address would come up a moment later, at which Chromium drops its connections.
            let _has_ipv6 = namespace.ip("link set eth0 addrgenmode none");
            namespace.ip("link set eth0 up")?;
            namespace.ip("link set lo up")?;
        }

        Ok(Self {
            _relay: relay,
            host,
            viewer,
        })
    }
}

#[allow(unsafe_code, reason = "the ioctl that makes a TAP device")]
fn tap(name: &str) -> Result<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK)
        .open("/dev/net/tun")?;
    let mut request = [0_u8; size_of::<libc::ifreq>()];
    request[..name.len()].copy_from_slice(name.as_bytes());
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&((libc::IFF_TAP | libc::IFF_NO_PI) as u16).to_ne_bytes());

    // SAFETY: the request has the size and layout of an `ifreq`, and outlives the call.
    let status = unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) };
    if status == 0 {
        Ok(file)
    } else {
        Err(std::io::Error::last_os_error().into())
    }
}

/// A drop-tail bottleneck in each direction, in user space: not every kernel has `netem`.
pub fn relay(link: Link) -> Result<()> {
    let (delay, rate, loss) = link.shape().ok_or("this link needs no relay")?;
    let taps = [tap(ENDS[0])?, tap(ENDS[1])?];

    // A cable does not wait for a processor.
    let _ = rustix::process::nice(-10);
    println!("ready");

    let mut free_at = [Instant::now(); 2];
    let mut flying = [(); 2].map(|()| VecDeque::<(Instant, Vec<u8>)>::new());
    let mut dice = fastrand::Rng::with_seed(1);
    let mut packet = [0; 2048];
    loop {
        let due = flying.iter().filter_map(|queue| Some(queue.front()?.0)).min();
        let timeout = due
            .map(|due| Timespec::try_from(due.saturating_duration_since(Instant::now())))
            .transpose()?;
        poll(
            &mut taps.each_ref().map(|tap| PollFd::new(tap, PollFlags::IN)),
            timeout.as_ref(),
        )?;

        let now = Instant::now();
        for side in 0..2 {
            while let Ok(length) = (&taps[side]).read(&mut packet) {
                if free_at[side] < now + BUFFER && dice.f64() >= loss {
                    free_at[side] = free_at[side].max(now) + Duration::from_secs_f64(8.0 * length as f64 / rate);
                    flying[side].push_back((free_at[side] + delay, packet[..length].to_vec()));
                }
            }

            while let Some((_, packet)) = flying[side].pop_front_if(|(at, _)| *at <= now) {
                // The far end may not be up yet.
                let _ = (&taps[1 - side]).write(&packet);
            }
        }
    }
}
