//! Writes the text of the systemd units, and of their file of variables.

use std::path::Path;

use super::seat::{ACCOUNT, BROKER_ARGUMENT, BROKER_UNIT, SEAT_HOME, UPDATER_PATH_UNIT};
use crate::ServiceConfig;
use crate::api::seat::updater;

/// A unit's first line, which marks it as ours to replace and remove.
pub const HEADER: &str =
    "# Written by `farhand-host service install`. To change it, run that again, or `systemctl edit`.";

/// What neither the network process nor the broker may do.
const RESTRICTIONS: &str = "\
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectSystem=strict
ProtectHome=yes
PrivateTmp=yes
PrivateIPC=yes
ProtectProc=invisible
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
LockPersonality=yes
MemoryDenyWriteExecute=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
";

/// The text of the unit.
///
/// Exit status 2 means a mistake in the settings, which a restart cannot fix. Any other failure, such as a display that
/// is not there yet, is retried for ever. Each start uses the display of the latest login.
pub fn unit_file(config: &ServiceConfig, is_system: bool, environment_path: &Path) -> String {
    let seat_ordering = format!("Wants={BROKER_UNIT} {UPDATER_PATH_UNIT}\nAfter={BROKER_UNIT} network.target");
    let (ordering, targets) = if config.shows_seat {
        (seat_ordering.as_str(), "multi-user.target")
    } else if is_system {
        (
            "Wants=network-online.target\nAfter=network-online.target",
            "multi-user.target",
        )
    } else {
        (
            "PartOf=graphical-session.target\nAfter=graphical-session.target",
            "default.target graphical-session.target",
        )
    };

    let command = command_line(&config.words);
    let account_lines = match &config.account {
        _ if config.shows_seat => network_process_lines(),
        Some(name) => format!("User={}\n", escape_specifiers(name)),
        None => String::new(),
    };
    let environment_path = escape_specifiers(&environment_path.to_string_lossy());

    // A desktop that is kept must outlive the host's process.
    let keeps_desktop = config.words.iter().any(|word| word == "--keep");
    let kill_mode = if keeps_desktop { "process" } else { "mixed" };

    format!(
        "{HEADER}
[Unit]
Description=Farhand host
Documentation=man:farhand-host(1)
{ordering}
StartLimitIntervalSec=0

[Service]
{account_lines}WorkingDirectory=-~
EnvironmentFile=-{environment_path}
ExecStart={command}
Restart=always
RestartSec=3
RestartPreventExitStatus=2
KillMode={kill_mode}

[Install]
WantedBy={targets}
"
    )
}

/// The network process can write only its own home folder. It needs netlink to list the machine's addresses.
fn network_process_lines() -> String {
    format!(
        "User={ACCOUNT}
Environment=FARHAND_HOME={SEAT_HOME}
StateDirectory=farhand
StateDirectoryMode=0700
RuntimeDirectory=farhand
UMask=0077
PrivateDevices=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
{RESTRICTIONS}"
    )
}

/// The broker is root only so that systemd and logind obey it. Its group lets the network process reach its socket.
pub fn broker_unit_file(program: &str) -> String {
    let command = command_line(&[program.to_owned(), BROKER_ARGUMENT.to_owned()]);
    format!(
        "{HEADER}
[Unit]
Description=Farhand broker, which starts a helper in the session on the screen
Documentation=man:farhand-host(1)
After=dbus.service systemd-logind.service
StopWhenUnneeded=yes
StartLimitIntervalSec=0

[Service]
Group={ACCOUNT}
ExecStart={command}
Restart=always
RestartSec=1
RuntimeDirectory=farhand-broker
RuntimeDirectoryMode=0750
UMask=0007
PrivateNetwork=yes
RestrictAddressFamilies=AF_UNIX
DevicePolicy=closed
DeviceAllow=char-input rw
{RESTRICTIONS}"
    )
}

/// The unit that starts the updater when the network process has left a request.
pub fn updater_path_file() -> String {
    format!(
        "{HEADER}
[Unit]
Description=Farhand updates, which the fleet's administrators have signed
StopWhenUnneeded=yes

[Path]
PathExists={}/request
",
        updater::INBOX
    )
}

/// The updater has no network. It reads and removes the request in the network process's home, which is not root's.
pub fn updater_unit_file(program: &str) -> String {
    let command = command_line(&[program.to_owned(), updater::ARGUMENT.to_owned()]);
    let restrictions = RESTRICTIONS.replace("CapabilityBoundingSet=", "CapabilityBoundingSet=CAP_DAC_OVERRIDE");
    format!(
        "{HEADER}
[Unit]
Description=Farhand updater, which tries a new version and keeps it if it is healthy
Documentation=man:farhand-host(1)
StartLimitIntervalSec=0

[Service]
Type=oneshot
ExecStart={command}
StateDirectory=farhand-update
RuntimeDirectory=farhand-update
ReadWritePaths={SEAT_HOME}
UMask=0022
PrivateNetwork=yes
PrivateDevices=yes
RestrictAddressFamilies=AF_UNIX
{restrictions}"
    )
}

/// A colon before the program's path keeps systemd from expanding variables in the arguments.
fn command_line(words: &[String]) -> String {
    let arguments: Vec<String> = words.iter().map(|word| quote_argument(word)).collect();
    arguments.join(" ").replacen('"', "\":", 1)
}

/// Keeps systemd from expanding `%` specifiers.
fn escape_specifiers(text: &str) -> String {
    text.replace('%', "%%")
}

fn quote_argument(argument: &str) -> String {
    let mut escaped = String::new();
    for character in argument.chars() {
        match character {
            '"' | '\\' => escaped.extend(['\\', character]),
            _ if character.is_ascii_control() => escaped.push_str(&format!("\\x{:02x}", character as u8)),
            _ => escaped.push(character),
        }
    }
    format!("\"{}\"", escape_specifiers(&escaped))
}

/// The text of the unit's `EnvironmentFile`.
pub fn environment_file(config: &ServiceConfig) -> String {
    let mut text = String::new();
    for (name, value) in &config.variables {
        let mut escaped = String::new();
        for character in value.chars() {
            if matches!(character, '"' | '\\' | '$' | '`') {
                escaped.push('\\');
            }
            escaped.push(character);
        }
        text.push_str(&format!("{name}=\"{escaped}\"\n"));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arguments_and_variables_reach_the_host_unexpanded() {
        let config = ServiceConfig {
            words: vec!["/bin/host".to_owned(), "a \"b\" 5%\n$C".to_owned()],
            variables: vec![("NAME".to_owned(), r#"$a"\`"#.to_owned())],
            ..ServiceConfig::default()
        };

        let unit = unit_file(&config, false, Path::new("/100%"));

        assert!(unit.contains(r#"ExecStart=":/bin/host" "a \"b\" 5%%\x0a$C""#), "{unit}");
        assert!(unit.contains("EnvironmentFile=-/100%%\n"), "{unit}");
        assert_eq!(environment_file(&config).trim_end(), r#"NAME="\$a\"\\\`""#);
    }
}
