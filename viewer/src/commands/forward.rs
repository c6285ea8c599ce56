//! `farhand-viewer forward`: a port here that leads to one that the host can reach.

use std::io::{self, Write};
use std::str::FromStr;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_channels::{Error, forward};
use farhand_protocol::message::Forward;
use farhand_protocol::{Pipes, printable};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::client::{Client, with_pipes};

/// `[[ADDR:]PORT:][HOST:]PORT`, as for `ssh -L`, where either host is the loopback interface unless it is named.
#[derive(Clone, Debug, PartialEq)]
pub struct Tunnel {
    here: (String, u16),
    there: (String, u16),
}

impl FromStr for Tunnel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut is_bracketed = false;
        let parts = text.split(|c| {
            is_bracketed = (is_bracketed || c == '[') && c != ']';
            c == ':' && !is_bracketed
        });
        let end = |host: &str, port: &str| {
            let host = Some(host.trim_matches(['[', ']'])).filter(|host| (1..=255).contains(&host.len()))?;
            Some((host.to_owned(), port.parse().ok()?))
        };
        let (here, there) = match parts.collect::<Vec<_>>()[..] {
            [port] => (end("127.0.0.1", port), end("localhost", port)),
            [port, far_port] => (end("127.0.0.1", port), end("localhost", far_port)),
            [port, far, far_port] => (end("127.0.0.1", port), end(far, far_port)),
            [near, port, far, far_port] => (end(near, port), end(far, far_port)),
            _ => (None, None),
        };

        let both = here.zip(there).map(|(here, there)| Self { here, there });
        both.ok_or("write it as PORT:HOST:PORT, as in 8080:localhost:80")
    }
}

pub async fn run(client: Client, Tunnel { here, there }: Tunnel) -> Result<(), Failure> {
    let listener = TcpListener::bind(&here).await.map_err(|cause| {
        Exit::Failed.because(format_args!(
            "cannot listen on {}:{} ({cause}); choose another port",
            here.0, here.1
        ))
    })?;

    let address = listener.local_addr()?;
    let job = async |pipes: &Pipes<Forward>| -> Result<(), Error> {
        let _ = writeln!(
            io::stdout(),
            "Forwarding {address} to {}:{}, as the host sees it",
            there.0,
            there.1
        );

        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((tcp, _)) => drop(connections.spawn(forward::open(pipes.open(), tcp, there.clone()))),
                    Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
                },
                Some(ended) = connections.join_next() => if let Ok(Err(error @ Error::There(_))) = ended {
                    log::warn!("{}", printable(&error.to_string()));
                },
            }
        }
    };

    with_pipes(client, job).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_tunnel_is_read() {
        let read = |text: &str| {
            text.parse()
                .map(|Tunnel { here, there }| format!("{} {} {} {}", here.0, here.1, there.0, there.1))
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
