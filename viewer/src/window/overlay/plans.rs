//! The plan panel: the host's commands, the form of one, a plan from a file, and what came of it.

use std::path::PathBuf;

use egui::{Button, Label, RichText, TextEdit, Ui};
use farhand_actions::terminal::parse_var;
use farhand_actions::{Description, MAX_PLAN_BYTES, Status};
use farhand_protocol::message::PlanRun;
use farhand_protocol::printable;
use farhand_ui::colour::MUTED;
use farhand_ui::widgets::{
    aside, banner, copy_button, danger, field, is_submitted, primary, quiet, row, scroll, scroller, status, switch,
};
use farhand_ui::{Tone, Translator};
use serde_json::{Map, Value};

use super::form::{Field, Form, Kind, plain, prose};
use super::picker::{self, Picked, Picker};
use crate::window::board::{BoardState, Wish};
use crate::window::plans::Progress;

const RESULTS_HEIGHT: f32 = 130.0;

#[derive(Default)]
pub struct Planner {
    page: Page,
    search: String,
    /// Why the page could not be run.
    complaint: Option<String>,
    /// Whether the last plan was run from this page, and whether its first line has yet to get the focus.
    has_run: bool,
    is_fresh: bool,
}

#[derive(Default)]
enum Page {
    #[default]
    Commands,
    Form(Form),
    Picking(Picker),
    File(PlanFile),
}

#[derive(Default)]
struct PlanFile {
    path: PathBuf,
    vars: String,
    is_dry: bool,
    keeps_going: bool,
}

impl Planner {
    pub fn load(&mut self, path: PathBuf) {
        self.turn(Page::File(PlanFile {
            path,
            ..PlanFile::default()
        }));
    }

    fn turn(&mut self, page: Page) {
        (self.page, self.complaint, self.has_run, self.is_fresh) = (page, None, false, true);
    }

    pub fn draw(&mut self, ui: &mut Ui, tr: Translator, height: f32, board: &BoardState) -> Option<Wish> {
        let is_running = board.plan.as_ref().is_some_and(|plan| plan.outcome.is_none());
        let results = board.plan.as_ref().filter(|_| self.has_run || is_running);
        let taken = results.map_or(0.0, |plan| RESULTS_HEIGHT + if plan.is_abridged { 100.0 } else { 60.0 })
            + self.complaint.as_ref().map_or(0.0, |_| 70.0);
        let height = (height - taken).max(150.0);
        let mut wish = None;
        match &mut self.page {
            Page::Commands => self.draw_commands(ui, tr, height, board.commands.as_deref()),
            Page::Picking(picker) => match picker.draw(ui, tr, height, None) {
                Some(Picked::Path(path)) => self.load(path),
                Some(Picked::Nothing) => self.turn(Page::Commands),
                None => {}
            },
            _ => wish = self.draw_runnable(ui, tr, height, is_running),
        }

        self.complaint.iter().for_each(|why| banner(ui, Tone::Bad, why));
        results.and_then(|plan| draw_results(ui, tr, plan)).or(wish)
    }

    fn draw_commands(&mut self, ui: &mut Ui, tr: Translator, height: f32, commands: Option<&[Description]>) {
        let mut is_entered = false;
        let mut is_picking = false;
        let search = |ui: &mut Ui| {
            let line = ui.add(field(&mut self.search).hint_text(tr.say("Find a command")));
            is_entered = is_submitted(&line);
            if ui.memory(|memory| memory.focused().is_none()) {
                line.request_focus();
            }
        };

        row(
            ui,
            |ui| is_picking = ui.button(tr.say("Open a plan…")).clicked(),
            search,
        );

        let Some(commands) = commands else {
            return aside(ui, tr.say("Asking the host…"));
        };

        let wanted = self.search.trim().to_lowercase();
        let in_name = |command: &Description| command.name.to_lowercase().contains(&wanted.replace(' ', "_"));
        let mut found: Vec<_> = commands
            .iter()
            .filter(|it| in_name(it) || it.help.to_lowercase().contains(&wanted))
            .collect();
        found.sort_by_cached_key(|it| (!it.name.eq_ignore_ascii_case(&wanted), !in_name(it)));

        let mut chosen = found.first().copied().filter(|_| is_entered);
        if found.is_empty() {
            aside(ui, tr.say("No command has that in its name or its help."));
        }

        picker::rows(ui, &wanted, (height - 40.0).min(480.0), &found, |ui, command| {
            ui.horizontal(|ui| {
                ui.spacing_mut().button_padding.x = 6.0;
                chosen = ui
                    .add(quiet(prose(&command.name)).truncate())
                    .clicked()
                    .then_some(*command)
                    .or(chosen);

                ui.add(
                    Label::new(RichText::new(prose(&command.help)).small().color(MUTED))
                        .truncate()
                        .show_tooltip_when_elided(false),
                );
            });
        });

        if let Some(page) = chosen
            .map(|it| Page::Form(Form::new(it)))
            .or(is_picking.then(|| Page::Picking(Picker::new())))
        {
            self.turn(page);
        }
    }

    fn draw_runnable(&mut self, ui: &mut Ui, tr: Translator, height: f32, is_running: bool) -> Option<Wish> {
        let name = match &self.page {
            Page::Form(form) => prose(&form.command),
            Page::File(file) => prose(&file.path.file_name().unwrap_or_default().to_string_lossy()),
            _ => return None,
        };
        let mut goes_back = false;
        let mut wants_focus = std::mem::take(&mut self.is_fresh);
        row(
            ui,
            |ui| goes_back = ui.button(tr.say("Back")).clicked(),
            |ui| drop(ui.add(Label::new(&name).truncate())),
        );

        let fields = |ui: &mut Ui| match &mut self.page {
            Page::Form(form) => {
                aside(ui, &form.help);
                form.fields.iter_mut().fold(false, |is_entered, it| {
                    draw_field(ui, tr, it, &mut wants_focus) | is_entered
                })
            }
            Page::File(file) => {
                aside(ui, tr.say("Variables, as NAME=VALUE, one on each line"));
                ui.add(
                    TextEdit::multiline(&mut file.vars)
                        .desired_rows(2)
                        .desired_width(f32::INFINITY)
                        .margin(6),
                );

                ui.add(switch(&mut file.is_dry, tr.say("Only check it")));
                ui.add(switch(&mut file.keeps_going, tr.say("Go on after a failed step")));
                false
            }
            _ => false,
        };

        let is_entered = ui.push_id(name, |ui| scroll(ui, height - 76.0, fields)).inner;
        let run = ui
            .add_enabled_ui(!is_running, |ui| ui.add_sized([96.0, 28.0], primary(tr.say("Run"))))
            .inner;
        if wants_focus || is_entered {
            run.request_focus();
        }

        if goes_back {
            self.turn(Page::Commands);
        }

        let plan = match &self.page {
            _ if is_running || !(run.clicked() || is_entered) => return None,
            Page::Form(form) => form
                .plan()
                .map_err(|(why, name)| tr.fill(why, &[("name", &prose(name))])),
            Page::File(file) => file.plan(tr),
            _ => return None,
        };

        (self.complaint, self.has_run) = (plan.as_ref().err().cloned(), plan.is_ok());
        ui.ctx().request_repaint();
        plan.ok().map(Wish::Run)
    }
}

impl PlanFile {
    /// The file is read for each run, so that it can be edited between them.
    fn plan(&self, tr: Translator) -> Result<PlanRun, String> {
        let mut plan = PlanRun::default();
        let complaint = |why: String| prose(&why);
        plan.source =
            farhand_desktop::read_text(&self.path, MAX_PLAN_BYTES).map_err(|why| complaint(why.to_string()))?;
        farhand_actions::check_syntax(&plan.source).map_err(|why| complaint(why.to_string()))?;

        let vars: Result<Map<_, _>, _> = self
            .vars
            .lines()
            .filter(|line| !line.trim().is_empty())
            .map(parse_var)
            .collect();

        plan.vars = Value::from(vars.map_err(|_| tr.say("Write each variable as NAME=VALUE."))?).to_string();
        (plan.dry_run, plan.keep_going) = (self.is_dry, self.keeps_going);
        Ok(plan)
    }
}

/// Returns whether Enter was pressed in it.
fn draw_field(ui: &mut Ui, tr: Translator, it: &mut Field, wants_focus: &mut bool) -> bool {
    let name = prose(&it.name);
    let content = |ui: &mut Ui| {
        ui.spacing_mut().item_spacing.y = 4.0;
        if it.kind != Kind::Switch {
            ui.label(if it.is_required {
                format!("{name} *")
            } else {
                name.clone()
            });
        }

        let mut is_entered = false;
        let first = match &it.kind {
            Kind::Switch => {
                let mut is_on = it.text.parse().unwrap_or(it.default == true);
                let response = ui.add(switch(&mut is_on, &name));
                it.text = is_on.to_string();
                Some(response)
            }
            Kind::Choice(all) => {
                ui.horizontal_wrapped(|ui| draw_choices(ui, all, &it.default, &mut it.text))
                    .inner
            }
            kind => {
                let hint = match kind {
                    _ if !it.default.is_null() => plain(&it.default),
                    Kind::Number => tr.say("A number").to_owned(),
                    Kind::Json => "JSON".to_owned(),
                    Kind::Any => tr.say("Text or JSON").to_owned(),
                    _ => String::new(),
                };

                let line = ui.add(field(&mut it.text).hint_text(hint));
                is_entered = is_submitted(&line);
                Some(line)
            }
        };

        first
            .filter(|_| std::mem::take(wants_focus))
            .iter()
            .for_each(egui::Response::request_focus);

        if !it.help.is_empty() {
            aside(ui, &it.help);
        }
        is_entered
    };

    ui.push_id(&name, content).inner
}

/// A second click takes a choice back. Returns the first button.
fn draw_choices(ui: &mut Ui, all: &[Value], default: &Value, chosen: &mut String) -> Option<egui::Response> {
    let button = |value: &Value| {
        let json = value.to_string();
        let is_lit = if chosen.is_empty() {
            value == default
        } else {
            *chosen == json
        };
        let response = ui.add(Button::new(RichText::new(plain(value)).strong()).selected(is_lit));
        if response.clicked() {
            *chosen = if *chosen == json { String::new() } else { json };
        }
        response
    };

    all.iter().map(button).collect::<Vec<_>>().into_iter().next()
}

fn draw_results(ui: &mut Ui, tr: Translator, plan: &Progress) -> Option<Wish> {
    ui.separator();

    let ((tone, verdict), mut is_stopped) = match &plan.outcome {
        None => ((Tone::Info, tr.say("Running…")), false),
        Some(Ok(())) => ((Tone::Good, tr.say("Finished")), false),
        Some(Err(_)) => ((Tone::Bad, tr.say("Failed")), false),
    };
    let right = |ui: &mut Ui| {
        is_stopped = plan.outcome.is_none() && ui.add(danger(tr.say("Stop"))).clicked();
        aside(ui, tr.fill("Steps: {count}", &[("count", &plan.count)]));
    };
    row(ui, right, |ui| {
        drop(ui.label(RichText::new(verdict).color(tone.colour().lerp_to_gamma(egui::Color32::WHITE, 0.5))))
    });

    if plan.is_abridged {
        let copy = |ui: &mut Ui| drop(copy_button(ui, tr.say("Copy all"), tr.say("Copied"), &plan.transcript));
        row(ui, copy, |ui| aside(ui, tr.say("Only a part is shown.")));
    }

    scroller(RESULTS_HEIGHT)
        .id_salt("results")
        .stick_to_bottom(true)
        .show(ui, |ui| {
            ui.spacing_mut().item_spacing.y = 3.0;
            for line in &plan.steps {
                let tone = match line.status {
                    Status::Ok => Tone::Good,
                    Status::Failed => Tone::Bad,
                    Status::Skipped => Tone::Idle,
                };
                status(ui, tone, &line.command);
                if !line.text.is_empty() {
                    ui.add(Label::new(&line.text).selectable(true));
                }
            }

            let is_told = |why: &str| {
                plan.steps
                    .back()
                    .is_some_and(|it| it.status == Status::Failed && why.ends_with(&it.text))
            };
            if let Some(Err(why)) = plan
                .outcome
                .as_ref()
                .filter(|it| !it.as_ref().is_err_and(|why| is_told(why)))
            {
                banner(ui, Tone::Bad, printable(why));
            }
        });

    is_stopped.then_some(Wish::Cancel)
}
