//! Two network namespaces joined by one link, which may have a delay, a rate limit and packet loss.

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
/// The names of the link's two interfaces. Both are created in the host's namespace, and the second is then moved.
const ENDS: [&str; 2] = ["near", "far"];
/// The length of the bottleneck's queue. A packet that would wait longer is dropped.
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

/// How a link slows and drops packets, in each direction.
struct Shape {
    delay: Duration,
    bits_per_second: f64,
    /// The share of packets that are lost.
    loss: f64,
}

impl Link {
    fn shape(self) -> Option<Shape> {
        match self {
            Self::Lan => None,
            Self::Wan => Some(Shape {
                delay: Duration::from_millis(20),
                bits_per_second: 20e6,
                loss: 0.0,
            }),
            Self::Poor => Some(Shape {
                delay: Duration::from_millis(40),
                bits_per_second: 5e6,
                loss: 0.01,
            }),
        }
    }
}

/// A network namespace. It has one interface besides loopback, `eth0`.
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

pub struct Network {
    _relay: Option<Process>,
    pub host: Namespace,
    pub viewer: Namespace,
}

impl Network {
    pub fn create(link: Link, folder: &Path) -> Result<Self> {
        let host = Namespace::add("host")?;
        let viewer = Namespace::add("viewer")?;
        let [host_end, viewer_end] = ENDS;
        let relay = if link.shape().is_some() {
            let mut command = host.command();
            command
                .arg(std::env::current_exe()?)
                .args(["--relay", "--links", &crate::name(link)]);
            Some(Process::start_and_read(&mut command, &folder.join("cable.log"))?.0)
        } else {
            host.ip(&format!("link add {host_end} type veth peer name {viewer_end}"))?;
            None
        };

        host.ip(&format!("link set {viewer_end} netns {}", viewer.0))?;
        for (namespace, end, address) in [(&host, host_end, HOST_IP), (&viewer, viewer_end, VIEWER_IP)] {
            namespace.ip(&format!("link set {end} name eth0"))?;
            namespace.ip(&format!("addr add {address}/24 dev eth0"))?;
            // An IPv6 address would come up a moment later, and Chromium would then drop its connections.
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
fn open_tap(name: &str) -> Result<File> {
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

/// Forwards packets between two TAP devices, through a drop-tail bottleneck in each direction. It runs in user space,
/// because not every kernel has `netem`.
pub fn relay(link: Link) -> Result<()> {
    let Shape {
        delay,
        bits_per_second,
        loss,
    } = link.shape().ok_or("this link needs no relay")?;
    let taps = [open_tap(ENDS[0])?, open_tap(ENDS[1])?];

    // A real link does not wait for a processor, so the relay gets a high priority.
    let _ = rustix::process::nice(-10);
    println!("ready");

    let mut free_at = [Instant::now(); 2];
    let mut in_flight = [(); 2].map(|()| VecDeque::<(Instant, Vec<u8>)>::new());
    let mut rng = fastrand::Rng::with_seed(1);
    let mut packet = [0; 2048];
    loop {
        let due = in_flight.iter().filter_map(|queue| Some(queue.front()?.0)).min();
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
                if free_at[side] < now + BUFFER && rng.f64() >= loss {
                    free_at[side] =
                        free_at[side].max(now) + Duration::from_secs_f64(8.0 * length as f64 / bits_per_second);
                    in_flight[side].push_back((free_at[side] + delay, packet[..length].to_vec()));
                }
            }

            while let Some((_, packet)) = in_flight[side].pop_front_if(|(at, _)| *at <= now) {
                // The other interface may not be up yet.
                let _ = (&taps[1 - side]).write(&packet);
            }
        }
    }
}
