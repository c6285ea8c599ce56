//! `farhand-viewer discover` and `wake`: the local network.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::lan::Search;
use farhand_protocol::printable;

const LISTENING_TIME: Duration = Duration::from_millis(2500);
const MAX_HOSTS: usize = 10_000;

pub async fn discover() -> Result<(), Failure> {
    let search = Search::start().map_err(|cause| {
        Exit::Failed.because(format_args!(
            "cannot ask the local network ({cause}); check its interfaces"
        ))
    })?;
    let mut hosts = BTreeMap::new();
    let listen = async {
        while let Some(host) = search.next().await.filter(|_| hosts.len() < MAX_HOSTS) {
            hosts.insert(host.id, host);
        }
    };
    let _ = tokio::time::timeout(LISTENING_TIME, listen).await;
    if hosts.is_empty() {
        eprintln!("No host answered. A host is announced only if it listens beyond loopback.");
    }

    for host in hosts.values() {
        writeln!(
            io::stdout(),
            "{}  {:21}  {}",
            host.id,
            host.addresses[0].to_string(),
            printable(&host.name)
        )?;
    }
    Ok(())
}

/// Six bytes in hexadecimal, with or without the colons, dashes or dots that systems put between them.
pub fn parse_mac(text: &str) -> Result<[u8; 6], &'static str> {
    let digits: Option<Vec<u32>> = text
        .trim()
        .chars()
        .filter(|c| !":-. ".contains(*c))
        .map(|c| c.to_digit(16))
        .collect();

    let digits: [u32; 12] = digits
        .and_then(|digits| digits.try_into().ok())
        .ok_or("write it as in 00:11:22:aa:bb:cc")?;
    Ok(std::array::from_fn(|index| {
        (16 * digits[2 * index] + digits[2 * index + 1]) as u8
    }))
}

/// Nothing answers, so it is sent a few times.
pub fn wake(mac: [u8; 6], to: SocketAddr) -> Result<(), Failure> {
    let packet = [[0xff; 6].to_vec(), mac.repeat(16)].concat();
    let send = || {
        let socket = UdpSocket::bind((
            if to.is_ipv4() {
                IpAddr::from(Ipv4Addr::UNSPECIFIED)
            } else {
                Ipv6Addr::UNSPECIFIED.into()
            },
            0,
        ))?;

        socket.set_broadcast(true)?;
        (0..3).try_for_each(|_| socket.send_to(&packet, to).map(drop))
    };

    send().map_err(|cause| {
        Exit::Unreachable.because(format_args!(
            "cannot send to {to} ({cause}); give your network's broadcast address with --to"
        ))
    })
}
