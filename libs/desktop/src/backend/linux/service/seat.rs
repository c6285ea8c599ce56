//! The names, the account and the checks of the service that shows the machine's own screen.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use crate::common::service::checked_output;

/// The account of the network process.
pub const ACCOUNT: &str = "_farhand";
pub const BROKER_UNIT: &str = "farhand-broker.service";
pub const BROKER_UNIT_PATH: &str = "/etc/systemd/system/farhand-broker.service";
pub const UPDATER_PATH_UNIT: &str = "farhand-update.path";
pub const UPDATER_UNIT_PATH: &str = "/etc/systemd/system/farhand-update.service";
/// The first argument that makes this program the broker.
pub const BROKER_ARGUMENT: &str = "--seat-broker";

// The units have systemd make the folders of these three.
pub const SEAT_HOME: &str = "/var/lib/farhand";
pub const BROKER_SOCKET: &str = "/run/farhand-broker/socket";
pub const USER_SOCKET: &str = "/run/farhand/socket";

pub fn is_seat_service_installed() -> bool {
    Path::new(BROKER_UNIT_PATH).exists()
}

/// Root runs the program as the broker, and every user runs it as a helper. So only root may be able to replace it.
pub fn check_program(program: &Path) -> io::Result<()> {
    const WRITABLE_BY_OTHERS: u32 = 0o002;
    const WRITABLE_BY_GROUP: u32 = 0o020;
    const USABLE_BY_ALL: u32 = 0o001;

    for path in program.ancestors() {
        let file = path.metadata()?;
        let is_group_writable = file.gid() != 0 && file.mode() & WRITABLE_BY_GROUP != 0;
        let problem = if file.uid() != 0 || is_group_writable || file.mode() & WRITABLE_BY_OTHERS != 0 {
            "can be changed by users other than root"
        } else if file.mode() & USABLE_BY_ALL == 0 || path == Path::new("/home") || path == Path::new("/root") {
            "is out of the service's reach"
        } else {
            continue;
        };

        return Err(io::Error::other(format!(
            "{} {problem}; install the package, or copy the programs to /usr/local/bin as root, and run this from there",
            path.display()
        )));
    }
    Ok(())
}

pub fn create_account() -> io::Result<()> {
    if Command::new("id").arg(ACCOUNT).output()?.status.success() {
        return Ok(());
    }

    let output = Command::new("useradd")
        .args(["--system", "--user-group", "--no-create-home", "--home-dir", SEAT_HOME])
        .args(["--shell", "/usr/sbin/nologin", ACCOUNT])
        .env("PATH", "/usr/sbin:/sbin:/usr/bin:/bin")
        .output()
        .map_err(|cause| {
            io::Error::other(format!(
                "useradd cannot be run ({cause}); make the account {ACCOUNT} yourself"
            ))
        })?;
    checked_output(&output, "useradd", "run this as root").map(drop)
}
