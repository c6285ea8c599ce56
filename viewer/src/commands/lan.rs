//! `farhand-viewer discover` and `wake`: find and wake hosts on the local network.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use farhand_cli::{Exit, Failure};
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
        while let Some(host) = search.next().await
            && hosts.len() < MAX_HOSTS
        {
            hosts.insert(host.id, host);
        }
    };
    let _ = tokio::time::timeout(LISTENING_TIME, listen).await;

    if hosts.is_empty() {
        eprintln!("No host answered. A host is announced only if it listens beyond loopback.");
    }

    for host in hosts.values() {
        let address = host.addresses[0].to_string();
        writeln!(io::stdout(), "{}  {address:21}  {}", host.id, printable(&host.name))?;
    }
    Ok(())
}

/// Parses six bytes in hexadecimal, with or without the colons, dashes or dots that systems put between them.
pub fn parse_mac(text: &str) -> Result<[u8; 6], &'static str> {
    const REMEDY: &str = "write it as in 00:11:22:aa:bb:cc";

    let mut digits = Vec::new();
    for character in text.trim().chars() {
        if !":-. ".contains(character) {
            digits.push(character.to_digit(16).ok_or(REMEDY)? as u8);
        }
    }
    if digits.len() != 12 {
        return Err(REMEDY);
    }

    Ok(std::array::from_fn(|index| {
        16 * digits[2 * index] + digits[2 * index + 1]
    }))
}

pub fn wake(mac: [u8; 6], to: SocketAddr) -> Result<(), Failure> {
    send_magic_packet(mac, to).map_err(|cause| {
        Exit::Unreachable.because(format_args!(
            "cannot send to {to} ({cause}); give your network's broadcast address with --to"
        ))
    })
}

fn send_magic_packet(mac: [u8; 6], to: SocketAddr) -> io::Result<()> {
    let any_address = match to {
        SocketAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
        SocketAddr::V6(_) => IpAddr::from(Ipv6Addr::UNSPECIFIED),
    };
    let socket = UdpSocket::bind((any_address, 0))?;
    socket.set_broadcast(true)?;

    let mut packet = vec![0xff; 6];
    packet.extend(mac.repeat(16));

    // The packet gets no answer, so it is sent a few times in case one is lost.
    for _ in 0..3 {
        socket.send_to(&packet, to)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mac_address_may_have_any_of_the_usual_separators() {
        for text in ["00:11:22:aa:bb:cc", "00-11-22-AA-BB-CC", " 0011.22aa.bbcc "] {
            assert_eq!(parse_mac(text), Ok([0x00, 0x11, 0x22, 0xaa, 0xbb, 0xcc]));
        }
        for text in ["", "00:11:22:aa:bb", "00:11:22:aa:bb:cg"] {
            assert!(parse_mac(text).is_err(), "{text}");
        }
    }
}
