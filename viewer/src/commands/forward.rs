//! `farhand-viewer forward`: tunnels a local TCP port to one that the host can reach.

use std::io::{self, Write};
use std::str::FromStr;
use std::time::Duration;

use farhand_channels::{Error, forward};
use farhand_cli::{Exit, Failure};
use farhand_client::Client;
use farhand_protocol::message::Forward;
use farhand_protocol::{Pipes, printable};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::connect::with_pipes;

const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// `[[ADDR:]PORT:][HOST:]PORT`, as for `ssh -L`, where either host is the loopback interface unless it is named.
#[derive(Clone, Debug, PartialEq)]
pub struct Tunnel {
    local: Endpoint,
    remote: Endpoint,
}

/// A host and a port.
type Endpoint = (String, u16);

impl FromStr for Tunnel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let tunnel = match split_at_colons(text)[..] {
            [port] => Self::new("127.0.0.1", port, "localhost", port),
            [port, remote_port] => Self::new("127.0.0.1", port, "localhost", remote_port),
            [port, remote_host, remote_port] => Self::new("127.0.0.1", port, remote_host, remote_port),
            [host, port, remote_host, remote_port] => Self::new(host, port, remote_host, remote_port),
            _ => None,
        };
        tunnel.ok_or("write it as PORT:HOST:PORT, as in 8080:localhost:80")
    }
}

impl Tunnel {
    fn new(host: &str, port: &str, remote_host: &str, remote_port: &str) -> Option<Self> {
        Some(Self {
            local: parse_endpoint(host, port)?,
            remote: parse_endpoint(remote_host, remote_port)?,
        })
    }
}

/// Splits at each colon that is not inside the brackets of an IPv6 address.
fn split_at_colons(text: &str) -> Vec<&str> {
    let mut is_in_brackets = false;
    let is_separator = |character| {
        match character {
            '[' => is_in_brackets = true,
            ']' => is_in_brackets = false,
            _ => {}
        }
        character == ':' && !is_in_brackets
    };
    text.split(is_separator).collect()
}

fn parse_endpoint(host: &str, port: &str) -> Option<Endpoint> {
    let host = host.trim_matches(['[', ']']);
    if !(1..=255).contains(&host.len()) {
        return None;
    }
    Some((host.to_owned(), port.parse().ok()?))
}

pub async fn run(client: Client, tunnel: Tunnel) -> Result<(), Failure> {
    let listener = TcpListener::bind(&tunnel.local).await.map_err(|cause| {
        let (host, port) = &tunnel.local;
        Exit::Failed.because(format_args!(
            "cannot listen on {host}:{port} ({cause}); choose another port"
        ))
    })?;
    let address = listener.local_addr()?;

    let job = async |pipes: &Pipes<Forward>| -> Result<(), Error> {
        let (host, port) = &tunnel.remote;
        let _ = writeln!(
            io::stdout(),
            "Forwarding {address} to {host}:{port}, as the host sees it"
        );

        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((tcp, _)) => {
                        connections.spawn(forward::open(pipes.open(), tcp, tunnel.remote.clone()));
                    }
                    Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
                },
                Some(ended) = connections.join_next() => {
                    if let Ok(Err(error @ Error::There(_))) = ended {
                        log::warn!("{}", printable(&error.to_string()));
                    }
                }
            }
        }
    };

    with_pipes(client, job).await?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_tunnel_is_read() {
        let read = |text: &str| {
            text.parse()
                .map(|Tunnel { local, remote }| format!("{} {} {} {}", local.0, local.1, remote.0, remote.1))
                .ok()
        };
        assert_eq!(read("22").unwrap(), "127.0.0.1 22 localhost 22");
        assert_eq!(read("2222:22").unwrap(), "127.0.0.1 2222 localhost 22");
        assert_eq!(read("8080:printer:80").unwrap(), "127.0.0.1 8080 printer 80");
        assert_eq!(read("[::1]:0:[fd00::7]:80").unwrap(), "::1 0 fd00::7 80");
        assert_eq!(
            ["", "a:80", "1::2", "70000", "1:2:3:4:5"].map(read),
            [const { None }; 5]
        );
    }
}
