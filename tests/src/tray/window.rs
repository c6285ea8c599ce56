use std::process::Command;

use super::*;

/// What a telephone would read from the screen.
fn scan(display: &Display) -> Option<String> {
    let image = display.capture();
    let file = tempfile::Builder::new().suffix(".png").tempfile().unwrap();
    let grey: Vec<u8> = image.pixels.iter().map(|pixel| (pixel >> 8) as u8).collect();
    let encoder = png::Encoder::new(&file, image.width as u32, (grey.len() / image.width) as u32);
    encoder.write_header().unwrap().write_image_data(&grey).unwrap();

    let scanned = Process::start(
        Command::new("zbarimg")
            .args(["--quiet", "--raw", "--nodbus"])
            .arg(file.path()),
    )
    .finish();

    assert!(matches!(scanned.status, Some(0 | 4)), "{scanned:?}");
    scanned.stdout.lines().next().map(str::to_owned)
}

#[test]
fn a_newcomer_gets_help_by_clicks_alone() {
    let switch = Machine::switch();
    let near = Display::start(240, 350);
    let far = desk();
    let here = switch.plug("192.0.2.7/24");
    let there = switch.plug("192.0.2.8/24");
    let _manager = far.manage();
    let owner = User::on(&here);
    let helper = User::on(&there);
    let open = || Process::start(owner.command("host", &["window"]).env("DISPLAY", &far.name));
    let viewers = || owner.run("host", &["viewers", "list"]);

    // The token that is set must neither be used nor shown.
    std::fs::write(owner.path("config.toml"), format!("token = '{TOKEN}'")).unwrap();

    // A display's first key changes its keyboard, at which Openbox takes its shortcuts anew. Let that not be Alt+F4.
    far.xdotool(&["key", "shift"]);

    let mut window = open();
    let start = far.find("Start sharing");
    open().finish().succeeded();
    viewers().failed(4, &["no host answers"]);
    far.click_at(start);

    let link = wait_for("the QR code", || scan(&far));
    let code = link.strip_prefix("http://192.0.2.7:9950/#code=").expect(&link);
    let id = owner.run("host", &["id"]).succeeded().stdout.trim().to_owned();
    let (x, y) = far.find("Copy");
    let below = far.find("One-time code").1 + 25;
    for (button, copied) in [
        ((x, y), id.as_str()),
        ((x, below), code),
        (far.find("Copy link"), &link),
    ] {
        far.click_at(button);
        eventually(|| far.pasted().replace(' ', ""), copied);
    }

    let mut command = helper.command("viewer", &[&id, "--fullscreen", "--remember"]);
    let mut viewer = Process::start(command.env("FARHAND_TOKEN", code).env("DISPLAY", &near.name));
    far.find("Their device will be paired");
    far.click("View only");
    near.wait_for_focus();
    assert!(owner.run("host", &["devices", "list"]).stdout.ends_with("(view)\n"));
    assert!(viewers().stdout.ends_with(")  view\n"), "{:?}", viewers());
    far.click("Mouse and keys");
    eventually(|| viewers().stdout.ends_with(")  view, input\n"), true);

    // The preview is of the host's screen, whose corner is outside the window.
    const PAINT: u32 = 0xff00ff;
    far.paint((0, 670, 480, 30), |_, _| PAINT);

    let is_previewed = || far.capture().crop(0, 0, 480, 600).pixels.contains(&PAINT);
    eventually(is_previewed, true);

    let disconnect = far.find("Disconnect");
    let pause = far.find("Pause");
    far.click_at(pause);
    eventually(is_previewed, false);
    far.click_at(pause);
    eventually(is_previewed, true);

    far.click("Invite");
    far.find("The next code is hidden");
    assert_eq!(scan(&far), None);
    far.click("Connected");
    eventually(is_previewed, true);
    far.click_at(disconnect);
    assert_eq!(viewer.finish().status, Some(3));
    assert_ne!(wait_for("the next QR code", || scan(&far)), link);

    far.xdotool(&["key", "alt+F4"]);
    window.finish().succeeded();
    viewers().failed(4, &["no host answers"]);
    assert_eq!(audited(&owner, "consent"), ["accepted to view only"]);
}

#[test]
fn a_helper_far_away_is_reached_through_a_typed_server_and_written_to() {
    let machine = Machine::switch();
    let near = Display::start(801, 603);
    let far = desk();
    let owner = User::on(&machine);
    let helper = User::on(&machine);
    let server = Signal::start(&helper, &[]);
    owner.write("config.toml", "# Mine\nallow = 'view,usb'\n");

    let _window = Process::start(owner.command("host", &["window"]).env("DISPLAY", &far.name));
    let (x, y) = far.find("ask them for");
    let start = far.find("Start sharing");
    far.click_at((x, y + 30));
    far.xdotool(&["type", "ftp://nowhere"]);
    far.click_at(start);
    far.find("That did not work");
    far.click_at((x, y + 30));
    far.xdotool(&["key", "ctrl+a", "type", &server.url]);
    far.click_at(start);

    let link = wait_for("the QR code", || scan(&far));
    assert_eq!(
        owner.read("config.toml"),
        format!("# Mine\nallow = 'view,usb'\nsignal = \"{}\"\n", server.url)
    );

    // The viewer has no server but the link's.
    let _viewer = helper.open(&near, &["--no-mdns", "--fullscreen"]);
    near.find("Connect to a computer");

    let _copied = near.copy("UTF8_STRING", link);
    near.xdotool(&["key", "ctrl+v", "Return"]);
    near.find("Waiting for an answer");

    let (x, y) = far.find("View only");
    far.click_at((x + 155, y));
    near.wait_for_session();
    near.xdotool(&["key", "ctrl+alt+m"]);

    // The host's window, which the viewer shows, has that word too.
    let (_, bar) = near.find("Monitors");
    near.click_at(wait_for("the viewer's own Chat", || {
        Some(near.find("Chat")).filter(|at| at.1.abs_diff(bar) < 10)
    }));

    near.find("The host and every other viewer");
    near.type_line("What is the trouble");
    far.click("Chat (1)");
    far.find("What is the trouble");
    far.type_line("Nothing will print");
    far.find("Nothing will print");

    // So that the viewer can read it only in its own panel, at the right.
    far.click("Connected");
    eventually(|| near.find("Nothing will print").0 > 400, true);
}
