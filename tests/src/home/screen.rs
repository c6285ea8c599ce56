//! The viewer's home screen: the address book, key warnings and languages.

use crate::rig::*;

#[test]
fn a_discovered_host_is_reached_by_clicks_and_saved_with_a_star_a_name_and_tags() {
    let switch = Machine::switch();
    let viewer_display = Display::start(720, 660);
    let host_display = Display::start(480, 320);
    let viewer_machine = switch.plug("192.0.2.7/24");
    let host_machine = switch.plug("192.0.2.8/24");
    let _manager = viewer_display.start_window_manager();
    let host = Host::with(User::on(&host_machine), |command| {
        command
            .args(["--listen", "0.0.0.0:9950"])
            .env_remove("FARHAND_TOKEN")
            .env("DISPLAY", &host_display.name)
    });

    let user = User::on(&viewer_machine);
    let id = host.cli(&["id"]).trim().to_owned();
    let mut viewer = user.open_viewer(&viewer_display, &[]);
    let row = viewer_display.find_text("On this network").1 - 10;
    viewer_display.click_at((630, row));
    viewer_display.find_text("Enter the code");
    viewer_display.type_line(&(host.printed("Code:") + "7"));
    viewer_display.find_text("That was not accepted");

    // The code is still in its field, so only the extra digit must be deleted.
    viewer_display.xdotool(&["key", "End", "BackSpace", "Return"]);
    assert!(viewer_display.wait_for_session().replace(' ', "").contains(&id));

    host.cli(&["viewers", "disconnect", "1"]);
    viewer_display.find_text("has ended the session");

    viewer_display.click_text("Favourites");
    viewer_display.find_text("Click the star");
    viewer_display.click_text("Recent");

    let (_, row) = viewer_display.find_text("Edit");
    viewer_display.click_at((48, row));
    eventually(
        || user.read("address-book.json").contains(r#""is_favourite": true"#),
        true,
    );

    viewer_display.click_text("Edit");
    viewer_display.find_text("Tags, with commas");
    viewer_display.xdotool(&["key", "ctrl+a"]);
    viewer_display.type_line("Reception\toffice, upstairs");
    viewer_display.find_text("Reception");

    let tags = user.run("viewer", &["tag", "list"]).succeeded().stdout;
    let rows: Vec<Vec<&str>> = tags.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows, [["office", &id], ["upstairs", &id]]);

    viewer_display.xdotool(&["key", "alt+F4"]);
    viewer.finish().succeeded();

    drop(host);

    let _viewer = user.open_viewer(&viewer_display, &[]);
    viewer_display.click_text("Favourites");
    viewer_display.find_text("Offline");
    viewer_display.click_at((630, viewer_display.find_text("Reception").1 + 10));
    viewer_display.find_text("Reception is not on this network");
    viewer_display.click_text("Edit");
    viewer_display.click_text("Remove from the list");
    viewer_display.find_text("Click the star");
    assert_eq!(user.run("viewer", &["tag", "list"]).succeeded().stdout, "");
}

#[test]
fn a_changed_key_is_warned_of_and_trusted_only_deliberately_by_keyboard_at_double_scale() {
    let machine = Machine::switch();
    let viewer_display = Display::start(1000, 1100);
    let host_display = Display::start(320, 200);
    let user = User::on(&machine);
    let address = "127.0.0.1:9950";
    let serve = || Host::with(User::on(&machine), |command| command.env("DISPLAY", &host_display.name));
    let first = serve();
    user.screenshot_with_secret(address, TOKEN).succeeded();
    drop(first);

    let pinned = user.read("known-hosts.json");
    let second = serve();
    let mut command = user.command("viewer", &[]);
    let _viewer = Process::start(
        command
            .env("DISPLAY", &viewer_display.name)
            .env("WINIT_X11_SCALE_FACTOR", "2"),
    );
    assert!(viewer_display.find_text("Connect to a computer").1 > 150);

    viewer_display.type_line("12345");
    viewer_display.find_text("That is no ID");
    viewer_display.xdotool(&["key", "ctrl+a"]);
    viewer_display.type_line(address);
    viewer_display.find_text("This may be an impostor");
    viewer_display.xdotool(&["key", "Return"]);
    viewer_display.find_text("Connect to a computer");
    viewer_display.xdotool(&["key", "Return"]);
    viewer_display.find_text("This may be an impostor");
    viewer_display.xdotool(&["key", "Tab", "space", "Tab", "Return"]);
    viewer_display.find_text("Enter the token");
    assert_eq!(user.read("known-hosts.json"), pinned);
    assert!(!second.process.stderr().contains("viewer 1"));

    viewer_display.type_line(TOKEN);
    viewer_display.wait_for_session();
    viewer_display.quit_session();
    viewer_display.find_text("You have disconnected");
    user.screenshot_with_secret(address, TOKEN).succeeded();
}

#[test]
fn the_language_follows_the_locale_or_the_setting() {
    let viewer_display = Display::start(1080, 960);
    let user = User::new();
    let open = |locale: &str| {
        let mut command = user.command("viewer", &["--no-mdns"]);
        Process::start(
            command
                .env("DISPLAY", &viewer_display.name)
                .env("WINIT_X11_SCALE_FACTOR", "1.5")
                .env("LANGUAGE", locale),
        )
    };

    for (locale, language, heading) in [("zh_TW", "chi_tra", "連線到電腦"), ("zh_CN", "chi_sim", "连接到电脑")]
    {
        let _viewer = open(locale);
        viewer_display.find_text_in(language, heading);
    }

    let viewer = open("en_GB");
    viewer_display.click_text("Settings");
    viewer_display.find_text("Chinese and Japanese are model-translated");
    viewer_display.click_at(viewer_display.find_text_in("jpn", "日本語"));
    viewer_display.click_text("Cancel");
    viewer_display.click_text("Settings");
    viewer_display.click_at(viewer_display.find_text_in("jpn", "日本語"));
    viewer_display.click_at(viewer_display.find_text("Save"));
    viewer_display.find_text_in("jpn", "パソコンに接続");
    drop(viewer);

    let _viewer = open("zh_TW");
    viewer_display.find_text_in("jpn", "パソコンに接続");
}
