//! The home screen.

use crate::rig::*;

#[test]
fn a_nearby_host_is_reached_by_clicks_and_then_kept_with_a_star_a_name_and_a_tag() {
    let switch = Machine::switch();
    let near = Display::start(720, 660);
    let far = Display::start(480, 320);
    let here = switch.plug("192.0.2.7/24");
    let there = switch.plug("192.0.2.8/24");
    let _manager = near.manage();
    let host = Host::with(User::on(&there), |command| {
        command
            .args(["--listen", "0.0.0.0:9950"])
            .env_remove("FARHAND_TOKEN")
            .env("DISPLAY", &far.name)
    });

    let user = User::on(&here);
    let id = host.order(&["id"]).trim().to_owned();
    let mut viewer = user.open(&near, &[]);
    let row = near.find("On this network").1 - 10;
    near.click_at((630, row));
    near.find("Enter the code");
    near.type_line(&(host.said("Code:", 0) + "7"));
    near.find("That was not accepted");

    // The code is still in its field, so only the digit too many has to go.
    near.xdotool(&["key", "End", "BackSpace", "Return"]);
    assert!(near.wait_for_session().replace(' ', "").contains(&id));
    host.order(&["viewers", "disconnect", "1"]);
    near.find("has ended the session");

    near.click("Favourites");
    near.find("Click the star");
    near.click("Recent");

    let (_, row) = near.find("Edit");
    near.click_at((48, row));
    eventually(
        || user.read("address-book.json").contains(r#""is_favourite": true"#),
        true,
    );

    near.click("Edit");
    near.find("Tags, with commas");
    near.xdotool(&["key", "ctrl+a"]);
    near.type_line("Reception\toffice, upstairs");
    near.find("Reception");

    let tags = user.run("viewer", &["tag", "list"]).succeeded().stdout;
    assert!(
        tags.lines()
            .map(|line| line.split_whitespace().collect::<Vec<_>>())
            .eq([["office", &id], ["upstairs", &id]])
    );

    near.xdotool(&["key", "alt+F4"]);
    viewer.finish().succeeded();

    drop(host);

    let _viewer = user.open(&near, &[]);
    near.click("Favourites");
    near.find("Offline");
    near.click_at((630, near.find("Reception").1 + 10));
    near.find("Reception is not on this network");
    near.click("Edit");
    near.click("Remove from the list");
    near.find("Click the star");
    assert_eq!(user.run("viewer", &["tag", "list"]).succeeded().stdout, "");
}

#[test]
fn by_keys_alone_and_at_twice_the_scale_a_changed_key_is_warned_of_and_trusted_only_on_purpose() {
    let machine = Machine::switch();
    let near = Display::start(1000, 1100);
    let far = Display::start(320, 200);
    let user = User::on(&machine);
    let address = "127.0.0.1:9950";
    let serve = || Host::with(User::on(&machine), |command| command.env("DISPLAY", &far.name));
    let first = serve();
    user.try_secret(address, TOKEN).succeeded();
    drop(first);

    let pinned = user.read("known-hosts.json");
    let second = serve();
    let mut command = user.command("viewer", &[]);
    let _viewer = Process::start(command.env("DISPLAY", &near.name).env("WINIT_X11_SCALE_FACTOR", "2"));
    assert!(near.find("Connect to a computer").1 > 150);
    near.type_line("12345");
    near.find("That is no ID");
    near.xdotool(&["key", "ctrl+a"]);
    near.type_line(address);
    near.find("This may be an impostor");
    near.xdotool(&["key", "Return"]);
    near.find("Connect to a computer");
    near.xdotool(&["key", "Return"]);
    near.find("This may be an impostor");
    near.xdotool(&["key", "Tab", "space", "Tab", "Return"]);
    near.find("Enter the token");
    assert_eq!(
        (
            user.read("known-hosts.json"),
            second.process.stderr().contains("viewer 1")
        ),
        (pinned, false)
    );

    near.type_line(TOKEN);
    near.wait_for_session();
    near.xdotool(&["key", "ctrl+alt+q"]);
    near.find("You have disconnected");
    user.try_secret(address, TOKEN).succeeded();
}

#[test]
fn it_speaks_the_language_of_the_locale_or_the_one_that_was_chosen() {
    let near = Display::start(1080, 960);
    let user = User::new();
    let open = |locale: &str| {
        let mut command = user.command("viewer", &["--no-mdns"]);
        Process::start(
            command
                .env("DISPLAY", &near.name)
                .env("WINIT_X11_SCALE_FACTOR", "1.5")
                .env("LANGUAGE", locale),
        )
    };

    for (locale, script, heading) in [("zh_TW", "chi_tra", "連線到電腦"), ("zh_CN", "chi_sim", "连接到电脑")]
    {
        let _viewer = open(locale);
        near.find_in(script, heading);
    }

    let viewer = open("en_GB");
    near.click("Settings");
    near.find("Chinese and Japanese are model-translated");
    near.click_at(near.find_in("jpn", "日本語"));
    near.click("Cancel");
    near.click("Settings");
    near.click_at(near.find_in("jpn", "日本語"));
    near.click_at(near.find("Save"));
    near.find_in("jpn", "パソコンに接続");
    drop(viewer);

    let _viewer = open("zh_TW");
    near.find_in("jpn", "パソコンに接続");
}
