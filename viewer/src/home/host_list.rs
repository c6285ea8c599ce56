//! The first screen: the box, and the hosts.

use std::collections::BTreeSet;

use egui::{Button, Frame, Label, Margin, RichText, Sense, Ui, vec2};
use farhand_protocol::printable;
use farhand_ui::colour::{CARD, MUTED};
use farhand_ui::widgets::{
    aside, banner, card, field, heading, is_submitted, logo, primary, quiet, row, status, title,
};
use farhand_ui::{Tone, Translator, phrase};

use super::advice::Advice;
use super::book::{Book, Entry};
use super::call::Visit;
use super::scout::{Findings, Presence, Scout};
use super::{HomeScreen, Step, link};
use crate::icon::Icon;

const ROW: f32 = 62.0;

#[derive(Clone, PartialEq)]
pub enum Filter {
    All,
    Favourites,
    Recent,
    Nearby,
    Tag(String),
}

pub fn draw(ui: &mut Ui, home: &mut HomeScreen, is_fresh: bool) -> Option<Step> {
    let tr = home.tr;
    let mut step = None;
    let brand = |ui: &mut Ui| {
        logo(ui, 30.0);
        title(ui, "Farhand");
    };
    row(
        ui,
        |ui| {
            step = ui
                .add(quiet(tr.say("Settings")))
                .clicked()
                .then_some(Step::OpenSettings)
        },
        brand,
    );

    ui.add_space(4.0);
    if card(ui, |ui| draw_box(ui, tr, &mut home.typed, is_fresh)) {
        step = read_box(home);
        home.is_fresh = true;
    }

    home.advice
        .iter()
        .for_each(|advice| banner(ui, advice.tone, &advice.text));

    ui.add_space(6.0);
    draw_filters(ui, tr, &home.book, &mut home.filter);

    let scout = home
        .scout
        .get_or_insert_with(|| Scout::start(home.options.clone(), home.waker.clone()));
    let found = scout.findings();
    let entries = choose(&home.book, &found, &home.filter);
    if entries.is_empty() {
        ui.add_space(28.0);
        ui.vertical_centered(|ui| aside(ui, tr.say(why_empty(&home.filter))));
    }

    for entry in &entries {
        step = ui
            .push_id(entry.target.location(), |ui| draw_entry(ui, tr, entry, &found))
            .inner
            .or(step);
    }

    drop(found);
    scout.watch(&entries);
    step
}

/// Returns whether the user wants to connect.
fn draw_box(ui: &mut Ui, tr: Translator, typed: &mut String, is_fresh: bool) -> bool {
    heading(ui, tr.say("Connect to a computer"));

    let line = |ui: &mut Ui| {
        let line = field(typed)
            .hint_text(RichText::new(tr.say("ID, address or link")).size(20.0))
            .char_limit(2000);
        let line = ui.add(
            line.font(egui::FontId::proportional(20.0))
                .desired_width(ui.available_width() - 128.0),
        );
        if is_fresh {
            line.request_focus();
        }

        is_submitted(&line)
            | ui.add_sized(
                vec2(ui.available_width(), line.rect.height()),
                primary(tr.say("Connect")),
            )
            .clicked()
    };

    let is_wanted = ui.horizontal(line).inner;
    aside(
        ui,
        tr.say("Farhand on the other computer shows its nine-digit ID, and a code that you will need next."),
    );

    is_wanted && !typed.trim().is_empty()
}

fn read_box(home: &mut HomeScreen) -> Option<Step> {
    let Ok((mut entry, secret)) = link::read(&home.typed).inspect_err(|why| log::debug!("{why}")) else {
        let text = home
            .tr
            .say("That is no ID, address or link. An ID has nine digits; an address is like 192.0.2.7:9950.");
        home.advice = Some(Advice::new(Tone::Bad, text));
        return None;
    };

    if let Some(Entry { record: known, .. }) = home.book.find(&entry.target) {
        entry.record.name.clone_from(&known.name);
        if entry.record.server.is_empty() {
            entry.record.server.clone_from(&known.server);
        }
    }

    let mut visit = Visit::to(&entry);
    visit.typed.secret = secret;
    Some(Step::Connect(visit))
}

fn draw_filters(ui: &mut Ui, tr: Translator, book: &Book, chosen: &mut Filter) {
    let tags: BTreeSet<&String> = book.0.iter().flat_map(|entry| &entry.tags).collect();
    if matches!(chosen, Filter::Tag(tag) if !tags.contains(tag)) {
        *chosen = Filter::All;
    }

    let fixed = [
        (Filter::All, phrase("All")),
        (Filter::Favourites, phrase("Favourites")),
        (Filter::Recent, phrase("Recent")),
        (Filter::Nearby, phrase("Nearby")),
    ];

    let fixed = fixed
        .into_iter()
        .map(|(filter, name)| (filter, tr.say(name).to_owned()));
    let tagged = tags
        .into_iter()
        .map(|tag| (Filter::Tag(tag.clone()), format!("# {:.40}", printable(tag))));
    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing.x = 4.0;
        for (filter, name) in fixed.chain(tagged) {
            if ui
                .add(Button::selectable(*chosen == filter, RichText::new(name).strong()).corner_radius(14))
                .clicked()
            {
                *chosen = filter;
            }
        }
    });
}

/// The book's hosts, and after them those that are only nearby.
fn choose(book: &Book, found: &Findings, filter: &Filter) -> Vec<Entry> {
    let strangers = found.nearby.keys().filter_map(|id| Entry::new(&id.to_string()).ok());
    let all = book
        .0
        .iter()
        .cloned()
        .chain(strangers.filter(|entry| book.find(&entry.target).is_none()));
    let is_wanted = |entry: &Entry| match filter {
        Filter::All => true,
        Filter::Favourites => entry.record.is_favourite,
        Filter::Recent => entry.record.last_used > 0,
        Filter::Nearby => machine_name(entry, found).is_some(),
        Filter::Tag(tag) => entry.tags.contains(tag),
    };

    let mut entries: Vec<Entry> = all.filter(is_wanted).collect();
    if *filter == Filter::Recent {
        entries.sort_by_key(|entry| std::cmp::Reverse(entry.record.last_used));
    }
    entries
}

/// What it calls itself on the local network, if it is there.
fn machine_name<'a>(entry: &Entry, found: &'a Findings) -> Option<&'a String> {
    found.nearby.get(&entry.target.id()?)
}

fn why_empty(filter: &Filter) -> &'static str {
    match filter {
        Filter::Favourites => phrase("Click the star beside a computer to keep it here."),
        Filter::Nearby => phrase("No computer on this network is sharing its screen."),
        _ => phrase("Computers that you connect to will be listed here, and so will those on this network."),
    }
}

fn state(entry: &Entry, found: &Findings) -> (Tone, &'static str) {
    match found
        .presence
        .get(&entry.target.location())
        .copied()
        .unwrap_or_default()
    {
        Presence::KeyChanged => (Tone::Bad, phrase("Identity changed")),
        Presence::Refusing => (Tone::Warning, phrase("Does not admit you")),
        _ if machine_name(entry, found).is_some() => (Tone::Good, phrase("On this network")),
        Presence::Online => (Tone::Good, phrase("Online")),
        Presence::Offline => (Tone::Idle, phrase("Offline")),
        Presence::Checking => (Tone::Idle, phrase("Checking…")),
        Presence::Unknown => (Tone::Idle, phrase("State unknown")),
    }
}

fn draw_entry(ui: &mut Ui, tr: Translator, entry: &Entry, found: &Findings) -> Option<Step> {
    // Of a fleet, only what is in view or a Tab away is laid out.
    let room = egui::Rect::from_min_size(ui.cursor().min, vec2(ui.available_width(), ROW));
    if !ui.is_rect_visible(room.expand(2.0 * ROW)) {
        ui.allocate_rect(room, Sense::hover());
        return None;
    }

    let mut named = entry.clone();
    if let Some(name) = machine_name(entry, found).filter(|_| entry.record.name.is_empty()) {
        named.record.name.clone_from(name);
    }

    let (tone, state) = state(entry, found);
    let name = named.name();
    let details = Some(entry.place()).filter(|place| *place != name).into_iter();
    let details: Vec<String> = details
        .chain(entry.tags.iter().map(|tag| format!("# {}", printable(tag))))
        .collect();
    let content = |ui: &mut Ui| {
        ui.set_min_size(vec2(ui.available_width(), ROW - 20.0));

        let (star, tint) = if entry.record.is_favourite {
            (Icon::Starred, Tone::Warning.colour())
        } else {
            (Icon::Star, MUTED)
        };
        let is_starred = star.button(ui, tint).on_hover_text(tr.say("Favourite")).clicked();
        ui.allocate_ui_with_layout(
            vec2(ui.available_width() - 184.0, ROW - 20.0),
            Default::default(),
            |ui| {
                ui.set_width(ui.available_width());
                (ui.spacing_mut().item_spacing, ui.spacing_mut().interact_size.y) = (vec2(14.0, 3.0), 16.0);
                ui.add(Label::new(RichText::new(name).size(17.0)).truncate());
                ui.horizontal(|ui| {
                    status(ui, tone, tr.say(state));
                    ui.add(Label::new(RichText::new(details.join("    ")).small().color(MUTED)).truncate());
                });
            },
        );

        let is_edited = ui.add_sized([72.0, 30.0], quiet(tr.say("Edit"))).clicked();
        if ui.add_sized([96.0, 30.0], Button::new(tr.say("Connect"))).clicked() {
            return Some(Step::Connect(Visit::to(&named)));
        }

        named.record.is_favourite ^= is_starred;
        if is_edited {
            Some(Step::Edit(named))
        } else {
            is_starred.then_some(Step::Save(named))
        }
    };

    let frame = Frame::new()
        .fill(CARD)
        .corner_radius(10)
        .inner_margin(Margin::symmetric(12, 10));
    let line = |ui: &mut Ui| {
        let layout = egui::Layout::left_to_right(egui::Align::Center);
        ui.allocate_ui_with_layout(vec2(ui.available_width(), ROW - 20.0), layout, content)
            .inner
    };
    frame.show(ui, line).inner
}
