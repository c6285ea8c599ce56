//! The panel's tab for plans: the host's commands, the form of one command, a plan from a file, and the results.

use std::path::PathBuf;

use egui::{Button, Label, RichText, TextEdit, Ui};
use farhand_actions::terminal::parse_var;
use farhand_actions::{Description, MAX_PLAN_BYTES, Status};
use farhand_protocol::message::PlanRun;
use farhand_protocol::printable;
use farhand_ui::colour::MUTED;
use farhand_ui::widgets::{
    banner, caption, copy_button, danger, field, is_submitted, primary, quiet, row, scroll, scroller, status, switch,
};
use farhand_ui::{Tone, Translator};
use serde_json::{Map, Value};

use super::form::{Field, Form, Kind, display_value, sanitise};
use super::picker::{self, FilePicker, Picked};
use crate::window::request::Request;
use crate::window::state::{PlanProgress, SessionState};

const RESULTS_HEIGHT: f32 = 130.0;

#[derive(Default)]
pub struct PlanPanel {
    page: Page,
    search: String,
    /// Why the page could not be run.
    error: Option<String>,
    /// Whether the last plan was run from this page.
    has_run: bool,
    /// Whether the page's first field has yet to get the focus.
    needs_focus: bool,
}

#[derive(Default)]
enum Page {
    #[default]
    Commands,
    Form(Form),
    Picking(FilePicker),
    File(PlanFile),
}

#[derive(Default)]
struct PlanFile {
    path: PathBuf,
    vars: String,
    is_dry_run: bool,
    keeps_going: bool,
}

impl PlanPanel {
    pub fn load(&mut self, path: PathBuf) {
        self.go_to(Page::File(PlanFile {
            path,
            ..PlanFile::default()
        }));
    }

    fn go_to(&mut self, page: Page) {
        self.page = page;
        self.error = None;
        self.has_run = false;
        self.needs_focus = true;
    }

    pub fn draw(&mut self, ui: &mut Ui, tr: Translator, height: f32, state: &SessionState) -> Option<Request> {
        let is_running = state.is_plan_running();
        let results = state.plan.as_ref().filter(|_| self.has_run || is_running);

        let mut reserved = 0.0;
        if let Some(plan) = results {
            reserved += RESULTS_HEIGHT + if plan.is_abridged { 100.0 } else { 60.0 };
        }
        if self.error.is_some() {
            reserved += 70.0;
        }
        let height = (height - reserved).max(150.0);

        let mut request = None;
        match &mut self.page {
            Page::Commands => self.draw_commands(ui, tr, height, state.commands.as_deref()),
            Page::Picking(picker) => match picker.draw(ui, tr, height, None) {
                Some(Picked::Path(path)) => self.load(path),
                Some(Picked::Cancelled) => self.go_to(Page::Commands),
                None => {}
            },
            Page::Form(_) | Page::File(_) => request = self.draw_runnable(ui, tr, height, is_running),
        }

        if let Some(error) = &self.error {
            banner(ui, Tone::Bad, error);
        }
        results.and_then(|plan| draw_results(ui, tr, plan)).or(request)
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
            return caption(ui, tr.say("Asking the host…"));
        };

        let wanted = self.search.trim().to_lowercase();
        let found = search_commands(commands, &wanted);
        let mut chosen = found.first().copied().filter(|_| is_entered);
        if found.is_empty() {
            caption(ui, tr.say("No command has that in its name or its help."));
        }

        picker::rows(ui, &wanted, (height - 40.0).min(480.0), &found, |ui, command| {
            ui.horizontal(|ui| {
                ui.spacing_mut().button_padding.x = 6.0;
                if ui.add(quiet(sanitise(&command.name)).truncate()).clicked() {
                    chosen = Some(*command);
                }

                ui.add(
                    Label::new(RichText::new(sanitise(&command.help)).small().color(MUTED))
                        .truncate()
                        .show_tooltip_when_elided(false),
                );
            });
        });

        if let Some(command) = chosen {
            self.go_to(Page::Form(Form::new(command)));
        } else if is_picking {
            self.go_to(Page::Picking(FilePicker::new()));
        }
    }

    /// Draws a form or a plan file, with the button that runs it.
    fn draw_runnable(&mut self, ui: &mut Ui, tr: Translator, height: f32, is_running: bool) -> Option<Request> {
        let name = match &self.page {
            Page::Form(form) => sanitise(&form.command),
            Page::File(file) => sanitise(&file.path.file_name().unwrap_or_default().to_string_lossy()),
            _ => return None,
        };
        let mut goes_back = false;
        let mut wants_focus = std::mem::take(&mut self.needs_focus);
        row(
            ui,
            |ui| goes_back = ui.button(tr.say("Back")).clicked(),
            |ui| {
                ui.add(Label::new(&name).truncate());
            },
        );

        let fields = |ui: &mut Ui| match &mut self.page {
            Page::Form(form) => draw_form(ui, tr, form, &mut wants_focus),
            Page::File(file) => {
                file.draw_options(ui, tr);
                false
            }
            Page::Commands | Page::Picking(_) => false,
        };
        let is_entered = ui.push_id(name, |ui| scroll(ui, height - 76.0, fields)).inner;
        let run = ui
            .add_enabled_ui(!is_running, |ui| ui.add_sized([96.0, 28.0], primary(tr.say("Run"))))
            .inner;
        if wants_focus || is_entered {
            run.request_focus();
        }

        if goes_back {
            self.go_to(Page::Commands);
        }

        let plan = match &self.page {
            _ if is_running || !(run.clicked() || is_entered) => return None,
            Page::Form(form) => form
                .plan()
                .map_err(|(reason, name)| tr.fill(reason, &[("name", &sanitise(name))])),
            Page::File(file) => file.plan(tr),
            _ => return None,
        };

        self.error = plan.as_ref().err().cloned();
        self.has_run = plan.is_ok();
        ui.ctx().request_repaint();
        plan.ok().map(Request::RunPlan)
    }
}

/// The commands that have `wanted` in their name or help. An exact name comes first, and then the other names.
fn search_commands<'a>(commands: &'a [Description], wanted: &str) -> Vec<&'a Description> {
    let wanted_in_name = wanted.replace(' ', "_");
    let is_in_name = |command: &Description| command.name.to_lowercase().contains(&wanted_in_name);

    let mut found: Vec<_> = commands
        .iter()
        .filter(|command| is_in_name(command) || command.help.to_lowercase().contains(wanted))
        .collect();
    found.sort_by_cached_key(|command| (!command.name.eq_ignore_ascii_case(wanted), !is_in_name(command)));
    found
}

impl PlanFile {
    fn draw_options(&mut self, ui: &mut Ui, tr: Translator) {
        caption(ui, tr.say("Variables, as NAME=VALUE, one on each line"));
        let vars = TextEdit::multiline(&mut self.vars)
            .desired_rows(2)
            .desired_width(f32::INFINITY)
            .margin(6);
        ui.add(vars);

        ui.add(switch(&mut self.is_dry_run, tr.say("Only check it")));
        ui.add(switch(&mut self.keeps_going, tr.say("Go on after a failed step")));
    }

    /// The file is read for each run, so that it can be edited between runs.
    fn plan(&self, tr: Translator) -> Result<PlanRun, String> {
        let source =
            farhand_system::read_text(&self.path, MAX_PLAN_BYTES).map_err(|error| sanitise(&error.to_string()))?;
        farhand_actions::check_syntax(&source).map_err(|error| sanitise(&error.to_string()))?;

        let mut vars = Map::new();
        for line in self.vars.lines().filter(|line| !line.trim().is_empty()) {
            let (name, value) = parse_var(line).map_err(|_| tr.say("Write each variable as NAME=VALUE."))?;
            vars.insert(name, value);
        }

        let mut plan = PlanRun::default();
        plan.source = source;
        plan.vars = Value::from(vars).to_string();
        plan.dry_run = self.is_dry_run;
        plan.keep_going = self.keeps_going;
        Ok(plan)
    }
}

/// Returns whether Enter was pressed in any field.
fn draw_form(ui: &mut Ui, tr: Translator, form: &mut Form, wants_focus: &mut bool) -> bool {
    caption(ui, &form.help);

    let mut is_entered = false;
    for parameter in &mut form.fields {
        let drawn = ui.push_id(sanitise(&parameter.name), |ui| {
            draw_field(ui, tr, parameter, wants_focus)
        });
        is_entered |= drawn.inner;
    }
    is_entered
}

/// Returns whether Enter was pressed in the field.
fn draw_field(ui: &mut Ui, tr: Translator, parameter: &mut Field, wants_focus: &mut bool) -> bool {
    let name = sanitise(&parameter.name);
    ui.spacing_mut().item_spacing.y = 4.0;
    if parameter.kind != Kind::Switch {
        let mark = if parameter.is_required { " *" } else { "" };
        ui.label(format!("{name}{mark}"));
    }

    let mut is_entered = false;
    let first_widget = match &parameter.kind {
        Kind::Switch => {
            let mut is_on = parameter.text.parse().unwrap_or(parameter.default == true);
            let response = ui.add(switch(&mut is_on, &name));
            parameter.text = is_on.to_string();
            Some(response)
        }
        Kind::Choice(choices) => {
            let buttons = |ui: &mut Ui| draw_choices(ui, choices, &parameter.default, &mut parameter.text);
            ui.horizontal_wrapped(buttons).inner
        }
        kind => {
            let hint = match kind {
                _ if !parameter.default.is_null() => display_value(&parameter.default),
                Kind::Number => tr.say("A number").to_owned(),
                Kind::Json => "JSON".to_owned(),
                Kind::Any => tr.say("Text or JSON").to_owned(),
                _ => String::new(),
            };
            let line = ui.add(field(&mut parameter.text).hint_text(hint));
            is_entered = is_submitted(&line);
            Some(line)
        }
    };

    if let Some(widget) = first_widget
        && std::mem::take(wants_focus)
    {
        widget.request_focus();
    }
    if !parameter.help.is_empty() {
        caption(ui, &parameter.help);
    }
    is_entered
}

/// A second click takes a choice back. Returns the first button.
fn draw_choices(ui: &mut Ui, all: &[Value], default: &Value, chosen: &mut String) -> Option<egui::Response> {
    let mut first = None;
    for value in all {
        let json = value.to_string();
        let is_selected = if chosen.is_empty() {
            value == default
        } else {
            *chosen == json
        };
        let response = ui.add(Button::new(RichText::new(display_value(value)).strong()).selected(is_selected));
        if response.clicked() {
            *chosen = if *chosen == json { String::new() } else { json };
        }
        first.get_or_insert(response);
    }
    first
}

fn draw_results(ui: &mut Ui, tr: Translator, plan: &PlanProgress) -> Option<Request> {
    ui.separator();

    let (tone, verdict) = match &plan.outcome {
        None => (Tone::Info, tr.say("Running…")),
        Some(Ok(())) => (Tone::Good, tr.say("Finished")),
        Some(Err(_)) => (Tone::Bad, tr.say("Failed")),
    };
    let mut is_stopped = false;
    let right = |ui: &mut Ui| {
        is_stopped = plan.is_running() && ui.add(danger(tr.say("Stop"))).clicked();
        caption(ui, tr.fill("Steps: {count}", &[("count", &plan.step_count)]));
    };
    row(ui, right, |ui| {
        ui.label(RichText::new(verdict).color(tone.colour().lerp_to_gamma(egui::Color32::WHITE, 0.5)));
    });

    if plan.is_abridged {
        let copy = |ui: &mut Ui| {
            copy_button(ui, tr.say("Copy all"), tr.say("Copied"), &plan.transcript);
        };
        row(ui, copy, |ui| caption(ui, tr.say("Only a part is shown.")));
    }

    let area = scroller(RESULTS_HEIGHT).id_salt("results").stick_to_bottom(true);
    area.show(ui, |ui| draw_steps(ui, plan));
    is_stopped.then_some(Request::CancelPlan)
}

fn draw_steps(ui: &mut Ui, plan: &PlanProgress) {
    ui.spacing_mut().item_spacing.y = 3.0;
    for step in &plan.steps {
        let tone = match step.status {
            Status::Ok => Tone::Good,
            Status::Failed => Tone::Bad,
            Status::Skipped => Tone::Idle,
        };
        status(ui, tone, &step.command);
        if !step.text.is_empty() {
            ui.add(Label::new(&step.text).selectable(true));
        }
    }

    if let Some(Err(reason)) = &plan.outcome {
        let last_step = plan.steps.back();
        let is_shown_already =
            last_step.is_some_and(|step| step.status == Status::Failed && reason.ends_with(&step.text));
        if !is_shown_already {
            banner(ui, Tone::Bad, printable(reason));
        }
    }
}
