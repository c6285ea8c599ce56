//! The home screen's first page: the address box, the filters, and the list of hosts.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use egui::{Align, Button, FontId, Frame, Label, Layout, Margin, RichText, Sense, Ui, vec2};
use farhand_protocol::printable;
use farhand_ui::colour::{CARD, MUTED};
use farhand_ui::widgets::{
    banner, caption, card, field, heading, is_submitted, logo, primary, quiet, row, status, title,
};
use farhand_ui::{Tone, Translator, phrase};

use super::attempt::ConnectRequest;
use super::notice::Notice;
use super::presence::{HostStatuses, Presence, PresenceMonitor};
use super::{Action, HomeScreen, link};
use crate::address_book::{self, AddressBook, Entry};
use crate::icon::Icon;

const ROW_HEIGHT: f32 = 62.0;
/// The height of a row without its margins.
const CONTENT_HEIGHT: f32 = ROW_HEIGHT - 20.0;

/// Which hosts the list shows.
#[derive(Clone, PartialEq)]
pub enum Filter {
    All,
    Favourites,
    Recent,
    Nearby,
    Tag(String),
}

pub fn draw(ui: &mut Ui, screen: &mut HomeScreen, needs_focus: bool) -> Option<Action> {
    let tr = screen.tr;
    let mut action = draw_header(ui, tr);

    ui.add_space(4.0);
    if card(ui, |ui| draw_address_box(ui, tr, &mut screen.address, needs_focus)) {
        action = submit_address(screen);
        screen.needs_focus = true;
    }
    if let Some(notice) = &screen.notice {
        banner(ui, notice.tone, &notice.text);
    }

    ui.add_space(6.0);
    draw_filters(ui, tr, &screen.book, &mut screen.filter);
    draw_hosts(ui, screen).or(action)
}

fn draw_header(ui: &mut Ui, tr: Translator) -> Option<Action> {
    let mut action = None;
    let settings = |ui: &mut Ui| {
        if ui.add(quiet(tr.say("Settings"))).clicked() {
            action = Some(Action::OpenSettings);
        }
    };
    let brand = |ui: &mut Ui| {
        logo(ui, 30.0);
        title(ui, "Farhand");
    };

    row(ui, settings, brand);
    action
}

/// Returns whether the user wants to connect.
fn draw_address_box(ui: &mut Ui, tr: Translator, address: &mut String, needs_focus: bool) -> bool {
    heading(ui, tr.say("Connect to a computer"));

    let line = ui.horizontal(|ui| {
        let input = field(address)
            .hint_text(RichText::new(tr.say("ID, address or link")).size(20.0))
            .char_limit(2000)
            .font(FontId::proportional(20.0))
            .desired_width(ui.available_width() - 128.0);
        let input = ui.add(input);
        if needs_focus {
            input.request_focus();
        }
        let is_entered = is_submitted(&input);

        let button_size = vec2(ui.available_width(), input.rect.height());
        let button = ui.add_sized(button_size, primary(tr.say("Connect")));
        is_entered || button.clicked()
    });

    caption(
        ui,
        tr.say("Farhand on the other computer shows its nine-digit ID, and a code that you will need next."),
    );
    line.inner && !address.trim().is_empty()
}

fn submit_address(screen: &mut HomeScreen) -> Option<Action> {
    let tr = screen.tr;
    let is_name = !address_book::is_explicit_target(screen.address.trim());
    match screen.book.named(&screen.address)[..] {
        [entry] if is_name => return Some(Action::Connect(ConnectRequest::new(entry))),
        [_, _, ..] if is_name => {
            let text = tr.say("Several computers have that name. Choose one from the list.");
            screen.notice = Some(Notice::error(text));
            return None;
        }
        _ => {}
    }

    let (mut entry, secret) = match link::parse(&screen.address) {
        Ok(parsed) => parsed,
        Err(reason) => {
            log::debug!("{reason}");
            let text =
                tr.say("That is no ID, address or link. An ID has nine digits; an address is like 192.0.2.7:9950.");
            screen.notice = Some(Notice::error(text));
            return None;
        }
    };

    if let Some(known) = screen.book.find(&entry.target) {
        entry.record.name.clone_from(&known.record.name);
        entry.in_fleet.clone_from(&known.in_fleet);
        if entry.record.server.is_empty() {
            entry.record.server.clone_from(&known.record.server);
        }
    }

    let mut request = ConnectRequest::new(&entry);
    request.secrets.secret = secret;
    Some(Action::Connect(request))
}

fn draw_filters(ui: &mut Ui, tr: Translator, book: &AddressBook, selected: &mut Filter) {
    let tags: BTreeSet<&String> = book.entries.iter().flat_map(Entry::all_tags).collect();
    if matches!(selected, Filter::Tag(tag) if !tags.contains(tag)) {
        *selected = Filter::All;
    }

    let mut filters = vec![
        (Filter::All, tr.say("All").to_owned()),
        (Filter::Favourites, tr.say("Favourites").to_owned()),
        (Filter::Recent, tr.say("Recent").to_owned()),
        (Filter::Nearby, tr.say("Nearby").to_owned()),
    ];
    for tag in tags {
        filters.push((Filter::Tag(tag.clone()), format!("# {:.40}", printable(tag))));
    }

    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing.x = 4.0;
        for (filter, name) in filters {
            let button = Button::selectable(*selected == filter, RichText::new(name).strong()).corner_radius(14);
            if ui.add(button).clicked() {
                *selected = filter;
            }
        }
    });
}

/// Draws the hosts that pass the filter, and has them probed.
fn draw_hosts(ui: &mut Ui, screen: &mut HomeScreen) -> Option<Action> {
    let tr = screen.tr;
    let monitor = screen
        .presence
        .get_or_insert_with(|| PresenceMonitor::start(screen.options.clone(), screen.waker.clone()));
    let statuses = monitor.statuses();

    let entries = filtered_entries(&screen.book, &statuses, &screen.filter);
    if entries.is_empty() {
        ui.add_space(28.0);
        ui.vertical_centered(|ui| caption(ui, tr.say(empty_list_hint(&screen.filter))));
    }

    let mut action = None;
    for entry in &entries {
        let drawn = ui.push_id(entry.target.location(), |ui| draw_row(ui, tr, entry, &statuses));
        action = drawn.inner.or(action);
    }

    drop(statuses);
    monitor.watch(&entries);
    action
}

/// The address book's hosts, followed by those that are known only from the local network.
fn filtered_entries(book: &AddressBook, statuses: &HostStatuses, filter: &Filter) -> Vec<Entry> {
    let mut entries = book.entries.clone();
    for id in statuses.nearby.keys() {
        if let Ok(entry) = Entry::new(&id.to_string())
            && book.find(&entry.target).is_none()
        {
            entries.push(entry);
        }
    }

    entries.retain(|entry| match filter {
        Filter::All => true,
        Filter::Favourites => entry.record.is_favourite,
        Filter::Recent => entry.record.last_used > 0,
        Filter::Nearby => nearby_name(entry, statuses).is_some(),
        Filter::Tag(tag) => entry.all_tags().any(|own| own == tag),
    });
    if *filter == Filter::Recent {
        entries.sort_by_key(|entry| Reverse(entry.record.last_used));
    }
    entries
}

/// The name that the host announces on the local network, if it is there.
fn nearby_name<'a>(entry: &Entry, statuses: &'a HostStatuses) -> Option<&'a String> {
    statuses.nearby.get(&entry.target.id()?)
}

fn empty_list_hint(filter: &Filter) -> &'static str {
    match filter {
        Filter::Favourites => phrase("Click the star beside a computer to keep it here."),
        Filter::Nearby => phrase("No computer on this network is sharing its screen."),
        Filter::All | Filter::Recent | Filter::Tag(_) => {
            phrase("Computers that you connect to will be listed here, and so will those on this network.")
        }
    }
}

fn presence_label(entry: &Entry, statuses: &HostStatuses) -> (Tone, &'static str) {
    let presence = statuses.presence.get(&entry.target.location());
    match presence.copied().unwrap_or_default() {
        Presence::KeyChanged => (Tone::Bad, phrase("Identity changed")),
        Presence::Refusing => (Tone::Warning, phrase("Does not admit you")),
        _ if nearby_name(entry, statuses).is_some() => (Tone::Good, phrase("On this network")),
        Presence::Online => (Tone::Good, phrase("Online")),
        Presence::Offline => (Tone::Idle, phrase("Offline")),
        Presence::Checking => (Tone::Idle, phrase("Checking…")),
        Presence::Unknown => (Tone::Idle, phrase("State unknown")),
    }
}

fn draw_row(ui: &mut Ui, tr: Translator, entry: &Entry, statuses: &HostStatuses) -> Option<Action> {
    // A fleet can be large, so only the rows that are in view, or one press of Tab away, are laid out.
    let area = egui::Rect::from_min_size(ui.cursor().min, vec2(ui.available_width(), ROW_HEIGHT));
    if !ui.is_rect_visible(area.expand(2.0 * ROW_HEIGHT)) {
        ui.allocate_rect(area, Sense::hover());
        return None;
    }

    let mut entry = entry.clone();
    if entry.record.name.is_empty()
        && entry.in_fleet.is_none()
        && let Some(name) = nearby_name(&entry, statuses)
    {
        entry.record.name.clone_from(name);
    }

    let frame = Frame::new()
        .fill(CARD)
        .corner_radius(10)
        .inner_margin(Margin::symmetric(12, 10));
    let shown = frame.show(ui, |ui| {
        let size = vec2(ui.available_width(), CONTENT_HEIGHT);
        let content = |ui: &mut Ui| draw_row_content(ui, tr, entry, statuses);
        ui.allocate_ui_with_layout(size, Layout::left_to_right(Align::Center), content)
            .inner
    });
    shown.inner
}

fn draw_row_content(ui: &mut Ui, tr: Translator, mut entry: Entry, statuses: &HostStatuses) -> Option<Action> {
    ui.set_min_size(vec2(ui.available_width(), CONTENT_HEIGHT));

    let (icon, tint) = if entry.record.is_favourite {
        (Icon::Starred, Tone::Warning.colour())
    } else {
        (Icon::Star, MUTED)
    };
    let star = icon.button(ui, tint).on_hover_text(tr.say("Favourite"));

    let size = vec2(ui.available_width() - 184.0, CONTENT_HEIGHT);
    ui.allocate_ui_with_layout(size, Layout::default(), |ui| draw_description(ui, tr, &entry, statuses));

    let edit = ui.add_sized([72.0, 30.0], quiet(tr.say("Edit")));
    let connect = ui.add_sized([96.0, 30.0], Button::new(tr.say("Connect")));

    if star.clicked() {
        entry.record.is_favourite = !entry.record.is_favourite;
    }
    if connect.clicked() {
        Some(Action::Connect(ConnectRequest::new(&entry)))
    } else if edit.clicked() {
        Some(Action::Edit(entry))
    } else if star.clicked() {
        Some(Action::Save(entry))
    } else {
        None
    }
}

/// Draws the host's name, and beneath it its presence, target and tags.
fn draw_description(ui: &mut Ui, tr: Translator, entry: &Entry, statuses: &HostStatuses) {
    let name = entry.display_name();
    let target = entry.display_target();
    let (tone, presence) = presence_label(entry, statuses);

    let mut details = Vec::new();
    if target != name {
        details.push(target);
    }
    for tag in entry.all_tags() {
        details.push(format!("# {}", printable(tag)));
    }

    ui.set_width(ui.available_width());
    ui.spacing_mut().item_spacing = vec2(14.0, 3.0);
    ui.spacing_mut().interact_size.y = 16.0;
    ui.add(Label::new(RichText::new(name).size(17.0)).truncate());
    ui.horizontal(|ui| {
        status(ui, tone, tr.say(presence));
        ui.add(Label::new(RichText::new(details.join("    ")).small().color(MUTED)).truncate());
    });
}
