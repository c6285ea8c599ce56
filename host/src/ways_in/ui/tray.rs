//! The tray icon and its menu, and the notices of new sessions and of chat.

use std::sync::Arc;

use farhand_desktop::{Notices, Tray, TrayLook};
use farhand_ui::{Language, Tone, Translator};
use tokio::sync::mpsc;

use super::Face;
use super::scene::{Scene, Wish, called};
use super::words::WORDS;
use crate::roster::Remark;

const ICON_SIDE: usize = 64;

impl Face {
    pub(super) async fn keep_tray(self: Arc<Self>, has_icon: bool) {
        // Two, so that no line of chat takes the place of the notice of a session.
        let Some((notices, chat_notices)) = Notices::start().zip(Notices::start()) else {
            return;
        };

        let tr = Translator::new(WORDS, Language::of_user(None));
        let roster = &self.host.roster;
        let (choose, mut choices) = mpsc::unbounded_channel();
        let mut changes = roster.changes();
        let tray = has_icon
            .then(|| Tray::start(move |wish| drop(choose.send(wish))))
            .flatten();
        let tray = tray.map(|tray| (tray, farhand_ui::icon(ICON_SIDE)));
        let mut announced = 0;
        let mut passed_on = 0;
        loop {
            if let Some((tray, logo)) = &tray {
                tray.show(look(&self.scene(), logo, tr));
            }

            if let Some((serial, viewer)) = roster.newest().filter(|&(serial, _)| serial > announced) {
                let name = called(viewer.name.as_deref(), viewer.peer);
                let address = viewer.peer.ip().to_canonical();
                let body = tr.fill(
                    "From {address}. Open Farhand to see what they may do, or to disconnect them.",
                    &[("address", &address)],
                );
                notices.show(
                    tr.fill("{name} has connected to this computer", &[("name", &name)]),
                    &body,
                );

                announced = serial;
            }

            if let Some(Remark {
                number,
                from: Some(name),
                text,
            }) = roster.chat().pop().filter(|it| it.number > passed_on)
            {
                chat_notices.show(
                    tr.fill("{name} writes to you through Farhand", &[("name", &name)]),
                    &text,
                );
                passed_on = number;
            }

            tokio::select! {
                Some(wish) = choices.recv() => self.grant(wish).unwrap_or_else(|why| log::warn!("{why}")),
                _ = changes.changed() => {}
            }
        }
    }
}

/// The code is left out: a viewer could read it off the screen.
fn look(scene: &Scene, logo: &[u8], tr: Translator) -> TrayLook<Wish> {
    let (tone, summary) = scene.summary(tr);
    let (pause, wish) = scene.pause_choice(tr);
    let choice = |text: &str, wish| (text.to_owned(), Some(wish));
    let question = scene.question.iter().flat_map(|question| {
        let answer = |(answer, text)| {
            choice(
                text,
                Wish::Answer {
                    question: question.number,
                    answer,
                },
            )
        };

        [(question.headline(tr), None)]
            .into_iter()
            .chain(question.answers(tr).into_iter().map(answer))
    });

    let viewers = scene.viewers.iter().map(|viewer| {
        let name = called(viewer.name.as_deref(), viewer.peer);
        let text = match viewer.is_away() {
            true => tr.fill("Disconnect {name} (away)", &[("name", &name)]),
            false => tr.fill("Disconnect {name}", &[("name", &name)]),
        };
        choice(&text, Wish::Disconnect(viewer.number))
    });

    let id = format!("{} {:#}", tr.say("ID"), scene.id);
    TrayLook {
        title: format!("Farhand: {summary}"),
        icon: if tone == Tone::Good {
            logo.to_vec()
        } else {
            with_dot(logo, tone)
        },
        on_click: Wish::ShowWindow,
        menu: vec![
            vec![choice(tr.say("Open Farhand"), Wish::ShowWindow)],
            vec![(id, None), (summary, None)],
            question.collect(),
            viewers.collect(),
            vec![choice(pause, wish), choice(tr.say("Stop sharing"), Wish::Stop)],
        ],
    }
}

/// The logo, with a dot in its lower right corner.
fn with_dot(logo: &[u8], tone: Tone) -> Vec<u8> {
    const RADIUS: f32 = ICON_SIDE as f32 / 4.0;

    let mut icon = logo.to_vec();
    let centre = ICON_SIDE as f32 - RADIUS - 0.5;
    for (index, pixel) in icon.as_chunks_mut().0.iter_mut().enumerate() {
        match ((index % ICON_SIDE) as f32 - centre).hypot((index / ICON_SIDE) as f32 - centre) / RADIUS {
            ..0.85 => *pixel = tone.colour().to_array(),
            ..1.0 => *pixel = [255; 4],
            _ => {}
        }
    }
    icon
}
