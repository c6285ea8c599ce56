//! The Debian packages that each task needs.

use std::path::Path;
use std::process::Command;

use crate::process::Run;

pub const BUILD: &[&str] = &["build-essential", "cmake", "nasm", "pkg-config"];
/// The viewer loads these when its window opens.
pub const VIEWER: &[&str] = &["libx11-6", "libx11-xcb1", "libxcursor1", "libxi6", "libxkbcommon-x11-0"];
/// The programs load these in a Wayland session.
pub const WAYLAND: &[&str] = &["libwayland-client0", "libpipewire-0.3-0"];
/// For the tests of Wayland.
pub const COMPOSITORS: &[&str] = &[
    "sway",
    "grim",
    "wtype",
    "wl-clipboard",
    "mutter",
    "xwayland",
    "libgl1-mesa-dri",
    "pipewire",
    "wireplumber",
    "xdg-desktop-portal",
    "xdg-desktop-portal-gnome",
];
pub const CROSS: &[&str] = &[
    "gcc-mingw-w64-x86-64-win32",
    "g++-mingw-w64-x86-64-win32",
    "wine",
    "wine64",
    "wixl",
    "msitools",
];
pub const VIRTUAL: &[&str] = &[
    "xvfb",
    "xkb-data",
    "openbox",
    "xterm",
    "x11-xserver-utils",
    "fonts-dejavu-core",
    "dbus-daemon",
    "dbus-session-bus-common",
    "at-spi2-core",
];
pub const TEST: &[&str] = &[
    "curl",
    "xdotool",
    "xclip",
    "x11-apps",
    "x11-utils",
    "x11-xkb-utils",
    "zenity",
    "locales",
    "uim-xim",
    "uim-byeoru",
    "tesseract-ocr",
    "tesseract-ocr-eng",
    "tesseract-ocr-chi-sim",
    "tesseract-ocr-chi-tra",
    "tesseract-ocr-jpn",
    "pulseaudio",
    "pulseaudio-utils",
    "ffmpeg",
    "coturn",
    "nats-server",
    "nftables",
    "iproute2",
    "oathtool",
    "openssl",
    "git",
    "libxml2-utils",
    "tzdata",
    "systemd",
    "desktop-file-utils",
    "man-db",
    "libglib2.0-bin",
    "dunst",
    "zbar-tools",
    "haskell-status-notifier-item-utils",
    "haskell-gtk-sni-tray-utils",
    "bsdutils",
    "chromium",
    "fonts-noto-cjk",
    "firefox-esr",
    "webkit2gtk-driver",
    "socat",
    "gstreamer1.0-libav",
    "gstreamer1.0-plugins-bad",
    "tinyproxy-bin",
    "microsocks",
    "squid-openssl",
    "nginx",
    "caddy",
    "rsync",
    "vim",
    "tmux",
    "openssh-client",
    "openssh-server",
    "pcmanfm",
];
/// What the packs are tested against.
pub const STORAGE: &[&str] = &[
    "rclone",
    "openssh-server",
    "openssh-client",
    "samba",
    "tinyproxy-bin",
    "file",
    "zip",
    "bzip2",
    "xz-utils",
];
pub const PYTHON: &[&str] = &["python3", "python3-venv"];
/// For the virtual machine in which USB is tested.
pub const GUEST: &[&str] = &["qemu-system-x86", "busybox-static", "cpio", "kmod", "usbip"];
/// For the container with a login screen. Installing these would change how a machine boots, so they go into a layer.
const LOGIN_SCREEN: &[&str] = &[
    "lightdm",
    "lightdm-gtk-greeter",
    "xserver-xorg-video-dummy",
    "libpam-systemd",
    "dbus",
    "dbus-user-session",
    "xss-lock",
    "i3lock",
    "libxss1",
];
pub const BENCH: &[&str] = &[
    "iproute2",
    "ffmpeg",
    "python3-pip",
    "unzip",
    "tigervnc-scraping-server",
    "tigervnc-viewer",
    "coturn",
    "nftables",
];
pub const BESIDE: &[&str] = &[
    "openssh-server",
    "openssh-client",
    "rsync",
    "bsdutils",
    "xclip",
    "pulseaudio",
    "pulseaudio-utils",
];
pub const FREERDP: &[&str] = &["freerdp2-x11", "freerdp2-shadow-x11"];
pub const XPRA: &[&str] = &[
    "xpra",
    "python3-pil",
    "python3-lz4",
    "python3-rencode",
    "python3-numpy",
    "python3-gi-cairo",
];
/// Each package that starts a service when it is installed, and that service.
const SERVERS: [(&str, &str); 8] = [
    ("squid-openssl", "squid"),
    ("nginx", "nginx"),
    ("caddy", "caddy"),
    ("coturn", "coturn"),
    ("nats-server", "nats-server"),
    ("openssh-server", "ssh"),
    ("samba", "smbd"),
    ("samba", "nmbd"),
];

/// Installs those that are missing. On another kind of system it only names them.
pub fn install(groups: &[&[&str]]) -> Result<(), String> {
    let wanted = groups.concat();
    let Ok(listing) = Command::new("dpkg-query")
        .args(["-W", "-f", "${Package} ${db:Status-Status}\n"])
        .args(&wanted)
        .output()
    else {
        eprintln!(
            "xtask: this is not Debian, so check that you have the equivalents of: {}",
            wanted.join(" ")
        );
        return Ok(());
    };

    let listing = String::from_utf8_lossy(&listing.stdout);
    let missing: Vec<&str> = wanted
        .into_iter()
        .filter(|name| !listing.lines().any(|line| line == format!("{name} installed")))
        .collect();
    if missing.is_empty() {
        return Ok(());
    }

    eprintln!("xtask: installing {}", missing.join(" "));

    // One repository that is out of reach fails the update, but rarely the installation.
    if let Err(reason) = apt_get().arg("update").run() {
        eprintln!("xtask: {reason}");
    }

    apt_get()
        .args(["install", "--yes", "--no-install-recommends"])
        .args(&missing)
        .run()?;

    // The tests start servers of their own. Debian's services would listen on every interface.
    for (_, server) in SERVERS.iter().filter(|(package, _)| missing.contains(package)) {
        let _ = as_root().args(["systemctl", "disable", "--now", server]).output();
    }
    Ok(())
}

/// Unpacks Debian's kernel into `folder`, for a virtual machine to boot. It is not installed.
pub fn unpack_kernel(folder: &Path) -> Result<(), String> {
    const SCRIPT: &str = r#"
        rm -rf "$0.new"; mkdir "$0.new"; cd "$0.new"
        apt-get --quiet download $(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
        dpkg -x *.deb .; rm *.deb; [ -d lib ] || ln -s usr/lib lib
        PATH=$PATH:/usr/sbin:/sbin depmod -b . $(ls lib/modules); mv "$0.new" "$0""#;

    let unpack = || Command::new("sh").args(["-ec", SCRIPT]).arg(folder).run();
    if folder.is_dir() || unpack().is_ok() {
        return Ok(());
    }

    // The list of packages may be missing, or name a kernel that has been withdrawn.
    apt_get().arg("update").run()?;
    unpack()
}

/// Makes the archive `layer`, of the files that installing a login screen would add to this machine or change on it.
pub fn make_login_layer(layer: &Path) -> Result<(), String> {
    const SCRIPT: &str = r#"
        mkdir -p "$0.work"; mount -t tmpfs none "$0.work"; cd "$0.work"; mkdir upper work root
        mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work none root
        mount --rbind /dev root/dev; mount -t tmpfs none root/run
        for file in /etc/hosts /etc/resolv.conf; do rm -f root$file; cp -L $file root$file; done
        printf '#!/bin/sh\nexit 101\n' > root/usr/sbin/policy-rc.d; chmod +x root/usr/sbin/policy-rc.d
        install='chroot root apt-get --quiet install --yes --no-install-recommends'
        export DEBIAN_FRONTEND=noninteractive
        $install "$@" || { chroot root apt-get --quiet update; $install "$@"; }
        tar -C upper --exclude=./var/cache --exclude=./usr/share/doc -cf "$0.new" .; mv "$0.new" "$0""#;

    if layer.is_file() {
        return Ok(());
    }
    as_root()
        .args(["unshare", "--mount", "sh", "-ec", SCRIPT])
        .arg(layer)
        .args(LOGIN_SCREEN)
        .run()
}

fn as_root() -> Command {
    let is_root = Command::new("id")
        .arg("-u")
        .output()
        .is_ok_and(|id| id.stdout == b"0\n");
    Command::new(if is_root { "env" } else { "sudo" })
}

fn apt_get() -> Command {
    let mut command = as_root();
    command.args([
        "DEBIAN_FRONTEND=noninteractive",
        "apt-get",
        "--quiet",
        "-o",
        "DPkg::Lock::Timeout=300",
    ]);
    command
}
