//! USB passed through, in a real kernel. Host and viewer both run in the guest, whose stock `usbip` attaches the device.

use crate::rig::*;

const DISK: &str = "46f4:0001";
const HOST: &str = "127.0.0.1:9950";
/// The disk, by the controller that it hangs on.
const ON: &str = "ls -d /sys/block/sd* | xargs -n 1 readlink -f | grep";

fn disk_on(guest: &mut Guest, controller: &str) -> String {
    let name = guest
        .until(&format!("{ON} {controller}"))
        .rsplit('/')
        .next()
        .unwrap()
        .to_owned();

    guest.until(&format!("head -c 1 /dev/{name} > /dev/null"));
    format!("/dev/{name}")
}

/// Starts `farhand-viewer usb`, and runs the command that it gives.
fn pass(guest: &mut Guest, arguments: &str) {
    guest.sh(&format!(
        ": > viewer.log; farhand-viewer usb {arguments} > viewer.log 2>&1 & viewer=$!"
    ));
    attach(guest);
}

fn attach(guest: &mut Guest) {
    let command = guest.until("grep -o 'usbip.*' viewer.log");
    guest.sh(&command);
}

#[test]
fn a_disk_passed_either_way_reads_back_the_same_bytes_and_is_given_back() {
    let mut guest = Guest::boot(&noise(2 << 20, 1));
    let own = disk_on(&mut guest, "pci");
    let sum = guest.sh(&format!("sha256sum < {own}"));
    guest.sh(&format!(
        "farhand-host usb allow {DISK}; farhand-host serve --allow usb > host.log 2>&1 &"
    ));

    guest.until("grep Connect: host.log");
    for (verb, transport, end) in [
        ("borrow", "webrtc", "INT"),
        ("lend", "tls", "TERM"),
        ("borrow", "ws", "KILL"),
    ] {
        pass(&mut guest, &format!("{verb} {transport}://{HOST} {DISK}"));

        let passed = disk_on(&mut guest, "vhci");
        assert_eq!(
            guest.sh(&format!("sha256sum < {passed}")),
            sum,
            "{verb} over {transport}"
        );

        assert_ne!(guest.try_sh(&format!("{ON} pci")).0, 0);
        guest.sh(&format!("kill -{end} $viewer"));

        let back = disk_on(&mut guest, "pci");
        assert_eq!(guest.sh(&format!("sha256sum < {back}")), sum);
        guest.until(&format!("! {ON} vhci"));
    }

    pass(&mut guest, &format!("borrow {HOST} 1-1"));
    disk_on(&mut guest, "vhci");

    let (status, refusal) = guest.try_sh(&format!("farhand-viewer usb borrow {HOST} 1-1"));
    assert!(status == 1 && refusal.contains("in use by another"), "{refusal}");
    guest.sh("usbip detach -p 0");
    guest.until(&format!("! {ON} vhci"));
    attach(&mut guest);

    let passed = disk_on(&mut guest, "vhci");
    guest.sh(&format!(
        "yes written | head -c 262144 | dd of={passed} bs=64k seek=1 conv=fsync"
    ));

    assert_eq!(
        std::fs::read(guest.folder.path().join("disk")).unwrap()[64 << 10..][..256 << 10],
        *b"written\n".repeat(32 << 10)
    );

    guest.sh(&format!("farhand-viewer usb list {HOST} --watch > watch.log 2>&1 &"));
    guest.until(&format!("grep '^1-1 *{DISK}  QEMU QEMU USB HARDDRIVE' watch.log"));
    guest.order("device_del disk");
    assert_eq!(guest.try_sh("wait $viewer").0, 1);
    guest.sh("grep 'has been unplugged' viewer.log");
    guest.until(&format!("! {ON} vhci && grep '^- 1-1' watch.log"));
    guest.order("device_add usb-tablet,port=3");
    guest.until("grep '^+ 1-3 .*Tablet' watch.log");
}

/// The window is outside the guest, and so is the display that the host shows.
fn borrow_by_clicks(guest: &mut Guest) {
    let flags = ":0 -nolock -nolisten unix -nolisten local -listen tcp -ac -screen 0 64x64x24";
    let _far = Process::start(guest.outside.command("Xvfb").args(flags.split(' ')));
    wait_for("Xvfb", || guest.outside.sh("ss -Hltn").contains(":6000").then_some(()));

    let serve = "DISPLAY=10.0.2.2:0 farhand-host serve --allow view,usb --listen 0.0.0.0:9950 --no-mdns";
    guest.sh(&format!(
        ": > host.log; farhand-host usb allow 1-2; {serve} > host.log 2>&1 & host=$!"
    ));

    guest.until("grep Connect: host.log");

    let near = Display::start(801, 603);
    let user = User::on(&guest.outside);
    let viewer = user.open(&near, &[&format!("tls://{HOST}"), "--fullscreen"]);
    near.wait_for_focus();
    near.xdotool(&["key", "ctrl+alt+m"]);
    near.click("USB");

    let button = (750, near.find("0627:0001").1);
    near.click_at(button);
    near.find("To use it, run this");
    assert!(guest.outside.sh("usbip list -r 127.0.0.1").contains("(0627:0001)"));

    let is_its_own = "readlink /sys/bus/usb/devices/1-2:1.0/driver | grep usbhid";
    guest.until(&format!("! {is_its_own}"));
    near.click_at(button);
    guest.until(is_its_own);
    drop(viewer);
    guest.sh("kill $host; wait $host; farhand-host usb forget 1-2");
}

#[test]
fn a_keyboard_passes_only_with_consent_and_then_types() {
    let mut guest = Guest::boot(&[0; 512]);
    let borrow = format!("farhand-viewer usb borrow {HOST} 1-2");
    guest.until("farhand-viewer usb list | grep '^1-2 .*Keyboard'");

    let refused = |guest: &mut Guest, flags: &str, expected: &str| {
        guest.sh(&format!(
            ": > host.log; farhand-host serve --allow {flags} > host.log 2>&1 & host=$!"
        ));

        guest.until("grep Connect: host.log");
        for command in [&borrow, &borrow.replace("borrow", "lend")] {
            let (status, said) = guest.try_sh(command);
            assert!(status == 3 && said.contains(expected), "{said}");
        }

        guest.sh("kill $host; wait $host");
    };

    refused(&mut guest, "files", "the `usb` permission is missing");
    refused(&mut guest, "usb", "run `farhand-host usb allow 0627:0001` there");

    borrow_by_clicks(&mut guest);

    // At a terminal, the host asks.
    guest.sh("mkfifo keys; exec 7<> keys; : > host.log; /bin/script -qfc 'farhand-host serve --allow usb' /dev/null <&7 > host.log &");
    guest.until("grep Connect: host.log");
    for (count, answer) in [(1, "no"), (2, "always")] {
        guest.sh(&format!("{borrow} > viewer.log 2>&1 & viewer=$!"));
        guest.until(&format!(
            "[ $(grep -c 'wants to borrow.*Keyboard. Allow it' host.log) = {count} ]"
        ));

        guest.sh(&format!("echo {answer} >&7"));
        if answer == "no" {
            assert_eq!(guest.try_sh("wait $viewer").0, 3);
        }
    }

    attach(&mut guest);
    guest.sh("farhand-host usb list | grep '^allowed  1-2'");

    let device = guest.until("ls -d /sys/class/input/event* | xargs -n 1 readlink -f | grep vhci");
    guest.sh(&format!("exec 8< /dev/input/{}", device.rsplit('/').next().unwrap()));
    guest.order("sendkey q");

    // After its time, an event is a type, a code and a value: here, that the key Q has gone down.
    assert!(
        guest
            .sh("dd bs=24 count=2 <&8 | od -An -tu2 -w24 | tr -s ' '")
            .contains(" 1 16 1 0")
    );

    guest.sh("farhand-host usb deny 1-2");
    assert_eq!(guest.try_sh("wait $viewer").0, 1);
    guest.until("readlink /sys/bus/usb/devices/1-2:1.0/driver | grep usbhid");
    assert_eq!(guest.try_sh(&borrow).0, 3);
}
