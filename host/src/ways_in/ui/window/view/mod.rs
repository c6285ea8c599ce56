//! The frame of the window, and which of its pages is shown.

use std::time::{Duration, Instant};

use egui::{
    Align, Button, Frame, Layout, Margin, Panel, TextureHandle, TextureOptions, Ui, UserAttentionType, ViewportCommand,
    WindowLevel, vec2,
};
use farhand_ui::colour::{CARD, CONTROL};
use farhand_ui::widgets::{banner, danger, heading, logo, page, primary, quiet, status};
use farhand_ui::{Tone, Translator};

use super::line::{Host, Line};
use crate::face::scene::{Scene, Wish};
use crate::roster::{Answer, Question};

const WIDTH: f32 = 520.0;
/// Buttons that take the place of others wait this long, so that no click meant for something else lands on them.
const CALM: Duration = Duration::from_millis(700);

#[derive(Clone, Copy, PartialEq)]
enum Tab {
    Invite,
    Connected,
    Chat,
    Devices,
}

pub struct View<'a> {
    pub(super) line: &'a Line,
    pub(super) tr: Translator,
    pub(super) preview: Option<TextureHandle>,
    /// The code that the user has chosen to show although others are watching.
    pub(super) revealed: Option<String>,
    /// What is being typed: the signaling server, unless the environment names one, and a line of chat.
    pub(super) server: Option<String>,
    pub(super) draft: String,
    /// The number of the last line of chat that has been shown.
    pub(super) read: u64,
    tab: Tab,
    /// Whether it closes once there is nothing more to ask.
    is_only_asking: bool,
    /// The numbers of the open question and of the newest viewer, as last shown.
    question: Option<u64>,
    newest: Option<u64>,
    calm_at: Instant,
}

impl<'a> View<'a> {
    pub fn new(line: &'a Line, tr: Translator, is_only_asking: bool) -> Self {
        let (preview, revealed, question, newest) = Default::default();
        Self {
            line,
            tr,
            preview,
            revealed,
            server: line.server(),
            draft: String::new(),
            read: 0,
            tab: Tab::Invite,
            is_only_asking,
            question,
            newest,
            calm_at: Instant::now(),
        }
    }

    pub fn show(&mut self, ui: &mut Ui) {
        let mut news = self.line.news();
        if let Some(image) = news.preview.take().and_then(|preview| preview.image()) {
            self.preview = Some(ui.ctx().load_texture("preview", image, TextureOptions::LINEAR));
        }

        let host = news.host.clone();
        let trouble = news.trouble.clone();
        let is_own = news.own.is_some();
        let is_interrupted = news.is_interrupted;
        drop(news);
        match &host {
            Host::Unknown => {}
            Host::Absent => {
                self.read = 0;
                self.follow(ui, None)
            }
            Host::Running(scene) => self.follow(ui, Some(scene)),
        }

        let is_done = self.is_only_asking && self.question.is_none() && !matches!(host, Host::Unknown);
        match host {
            _ if is_done || is_interrupted => ui.ctx().send_viewport_cmd(ViewportCommand::Close),
            Host::Unknown => {}
            Host::Absent => page(ui, WIDTH, |ui| self.offer(ui, trouble, is_own)),
            Host::Running(scene) => self.running(ui, &scene, trouble, is_own),
        }
    }

    /// Closing the window on a question is an answer too.
    pub fn close(self) {
        if let Some(question) = self.question {
            self.line.wish(Wish::Answer {
                question,
                answer: Answer::Refuse,
            });
        }
    }

    /// Turns to whatever is new.
    fn follow(&mut self, ui: &Ui, scene: Option<&Scene>) {
        let question = scene.and_then(|scene| Some(scene.question.as_ref()?.number));
        if std::mem::replace(&mut self.question, question) != question {
            use ViewportCommand::{Focus, Minimized, RequestUserAttention};

            let level = if question.is_some() {
                WindowLevel::AlwaysOnTop
            } else {
                WindowLevel::Normal
            };
            let call = [
                Minimized(false),
                Focus,
                RequestUserAttention(UserAttentionType::Critical),
            ];
            let commands = [ViewportCommand::WindowLevel(level)]
                .into_iter()
                .chain(question.map(|_| call).into_iter().flatten());
            commands.for_each(|command| ui.ctx().send_viewport_cmd(command));

            // Nor must a key that was meant for something else.
            ui.memory_mut(|memory| memory.stop_text_input());
            self.calm_at = Instant::now() + CALM;
        }

        let newest = scene.and_then(|scene| Some(scene.viewers.last()?.number));
        match std::mem::replace(&mut self.newest, newest) {
            before if newest > before => self.tab = Tab::Connected,
            Some(_) if newest.is_none() && self.tab != Tab::Devices => self.tab = Tab::Invite,
            _ => {}
        }
    }

    fn running(&mut self, ui: &mut Ui, scene: &Scene, trouble: Option<String>, is_own: bool) {
        let tr = self.tr;
        let bar = Frame::new().fill(CARD).inner_margin(Margin::symmetric(16, 12));
        Panel::top("head").frame(bar).exact_size(52.0).show_inside(ui, |ui| {
            ui.horizontal(|ui| {
                logo(ui, 28.0);
                heading(ui, "Farhand");
                let (tone, summary) = scene.summary(tr);
                ui.with_layout(Layout::right_to_left(Align::Center), |ui| status(ui, tone, summary));
            });
        });

        Panel::bottom("foot").frame(bar).exact_size(58.0).show_inside(ui, |ui| {
            self.hide_until_calm(ui);
            ui.spacing_mut().interact_size.y = 34.0;
            match &scene.question {
                Some(question) => self.answers(ui, question),
                None => self.brakes(ui, scene, is_own),
            }
        });

        page(ui, WIDTH, |ui| {
            self.trouble(ui, trouble);
            if let Some(question) = &scene.question {
                return self.question(ui, question);
            }

            self.tabs(ui, scene);
            if scene.is_paused {
                banner(
                    ui,
                    Tone::Warning,
                    tr.say("Nobody can see or use this computer until you resume."),
                );
            }

            match self.tab {
                Tab::Invite => self.invite(ui, scene),
                Tab::Connected => {
                    // A viewer of an earlier release moves the pointer as it connects, perhaps onto a switch.
                    self.hide_until_calm(ui);
                    self.viewers(ui, scene)
                }
                Tab::Chat => self.chat(ui, scene),
                Tab::Devices => self.devices(ui, scene),
            }
        });
    }

    fn hide_until_calm(&self, ui: &mut Ui) {
        if let Some(left) = self.calm_at.checked_duration_since(Instant::now()) {
            ui.set_invisible();
            ui.ctx().request_repaint_after(left);
        }
    }

    pub(super) fn trouble(&self, ui: &mut Ui, trouble: Option<String>) {
        if let Some(why) = trouble {
            banner(
                ui,
                Tone::Bad,
                self.tr.fill("That did not work: {why}", &[("why", &why)]),
            );
        }
    }

    fn tabs(&mut self, ui: &mut Ui, scene: &Scene) {
        let counted = |text: &str, count| {
            if count == 0 {
                text.to_owned()
            } else {
                format!("{text} ({count})")
            }
        };

        let unread = scene
            .chat
            .iter()
            .filter(|it| it.from.is_some() && it.number > self.read)
            .count();
        let tabs = [
            (Tab::Invite, self.tr.say("Invite").to_owned()),
            (Tab::Connected, counted(self.tr.say("Connected"), scene.viewers.len())),
            (Tab::Chat, counted(self.tr.say("Chat"), unread)),
            (
                Tab::Devices,
                counted(
                    self.tr.say("Paired devices"),
                    scene.devices.as_ref().map_or(0, Vec::len),
                ),
            ),
        ];

        ui.horizontal_wrapped(|ui| {
            (ui.spacing_mut().item_spacing.x, ui.spacing_mut().button_padding.x) = (2.0, 9.0);
            for (tab, text) in tabs {
                if ui
                    .add(if tab == self.tab {
                        Button::new(text).fill(CONTROL)
                    } else {
                        quiet(text)
                    })
                    .clicked()
                {
                    self.tab = tab;
                }
            }
        });
    }

    /// The keyboard comes to the refusal first.
    fn answers(&mut self, ui: &mut Ui, question: &Question) {
        let answers = question.answers(self.tr);
        ui.columns(answers.len(), |columns| {
            for (ui, &(answer, text)) in columns.iter_mut().zip(answers.iter().rev()) {
                let button = match answer {
                    Answer::Accept => primary(text),
                    Answer::ViewOnly => Button::new(text),
                    Answer::Refuse => danger(text),
                };
                if ui.add_sized(vec2(ui.available_width(), 34.0), button).clicked() {
                    self.is_only_asking &= answer == Answer::Refuse;
                    self.line.wish(Wish::Answer {
                        question: question.number,
                        answer,
                    });
                }
            }
        });
    }

    /// These keep to the left, so that no control is where **Accept** has just been.
    fn brakes(&self, ui: &mut Ui, scene: &Scene, is_own: bool) {
        let (text, wish) = scene.pause_choice(self.tr);
        let outcome = match is_own {
            true => self.tr.say("Closing this window stops sharing too."),
            false => self.tr.say("If you only close this window, sharing goes on."),
        };
        ui.horizontal(|ui| {
            if ui
                .add(if scene.is_paused {
                    primary(text)
                } else {
                    Button::new(text)
                })
                .clicked()
            {
                self.line.wish(wish);
            }

            if ui
                .add(danger(self.tr.say("Stop sharing")))
                .on_hover_text(outcome)
                .clicked()
            {
                self.line.wish(Wish::Stop);
            }
        });
    }
}
