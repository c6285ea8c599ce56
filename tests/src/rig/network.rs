//! Small internets, made of network namespaces. Nothing in them can reach a real interface.

use std::process::Command;

use super::Process;

/// A network namespace, which lasts as long as this does. They share one user namespace, so they need no root.
pub struct Machine {
    holder: Process,
}

const HOLD: [&str; 3] = ["sh", "-c", "ip link set lo up && echo ready && exec sleep 3600"];

impl Machine {
    /// One with a switch in it, for others to be plugged into.
    pub fn switch() -> Self {
        let machine = Self::hold(
            Command::new("unshare")
                .args(["--user", "--map-root-user", "--net"])
                .args(HOLD)
                .env("PATH", path()),
        );

        machine.sh("ip link add switch type bridge mcast_snooping 0 && ip link set switch up");
        machine
    }

    fn hold(command: &mut Command) -> Self {
        let holder = Process::start(command);
        holder.wait_for_output("ready");
        Self { holder }
    }

    /// What runs the program that follows it on this machine.
    pub fn prefix(&self) -> Vec<String> {
        [
            "nsenter",
            "--user",
            "--preserve-credentials",
            "--net",
            "--target",
            &self.holder.id().to_string(),
        ]
        .map(str::to_owned)
        .into()
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(&self.prefix()[1..]).arg(program).env("PATH", path());
        command
    }

    pub fn sh(&self, script: &str) -> String {
        Process::start(self.command("sh").args(["-ec", script]))
            .finish()
            .succeeded()
            .stdout
    }

    /// A new machine on this one's switch, with `address` on its `eth0`.
    pub fn plug(&self, address: &str) -> Self {
        let machine = Self::hold(self.command("unshare").arg("--net").args(HOLD));
        let id = machine.holder.id();
        let no_wait = if address.contains(':') { "nodad" } else { "" };
        self.sh(&format!(
            "ip link add v{id} type veth peer name eth0 netns {id}; ip link set v{id} master switch up"
        ));

        machine.sh(&format!(
            "ip addr add {address} dev eth0 {no_wait}; ip link set eth0 up"
        ));
        machine
    }

    /// A home on this switch: a router with the `public` address, and one machine behind it.
    pub fn home(&self, public: &str, nat: Nat) -> Home {
        let router = self.plug(&format!("{public}/24"));
        let (mode, filter) = match nat {
            Nat::PortKeeping => ("", ""),
            Nat::Symmetric => ("fully-random", ""),
            Nat::NoUdp => ("", "meta l4proto udp drop;"),
        };
        router.sh(&format!(
            "ip link add switch type bridge; ip addr add 10.1.0.1/24 dev switch; ip link set switch up
             echo 1 > /proc/sys/net/ipv4/ip_forward
             nft 'table ip router {{
               chain post {{ type nat hook postrouting priority 100; oifname eth0 masquerade {mode}; }}
               chain in {{ type filter hook input priority 0; iifname eth0 drop; }}
               chain through {{ type filter hook forward priority 0; {filter} }}
             }}'"
        ));

        let machine = router.plug("10.1.0.2/24");
        machine.sh("ip route add default via 10.1.0.1");
        Home { machine, router }
    }
}

/// With the folders where Debian keeps `nft` and `nats-server`, which not every user has.
pub fn path() -> String {
    format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap())
}

#[derive(Clone, Copy, Debug)]
pub enum Nat {
    /// One public port for each inner one, whatever the destination.
    PortKeeping,
    /// Another for each destination.
    Symmetric,
    NoUdp,
}

pub struct Home {
    pub machine: Machine,
    pub router: Machine,
}
