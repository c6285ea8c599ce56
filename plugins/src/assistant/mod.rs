//! Commands that ask a language model: for a plan, or where something is on the screen.

mod vendors;

use std::io::Cursor;

use farhand_actions::{Command, Context, Registry, Stop, read_json, reference};
use farhand_codec::{Frame, Rect};
use farhand_protocol::Permission;
use image::imageops::{FilterType, resize};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use vendors::{Question, Vendor, ask};

use crate::desktop::{ButtonName, Region, click, look};
use crate::types::Whole;

const ORIGIN: &str = "the model's plan";
const PLANNER: &str = "You write plans that automate a desktop. Answer with one JSON list of steps and nothing else. \
    A step is [\"command\", {\"argument\": value}]. Times are in seconds. Use only these commands:\n";
const LOCATOR: &str = "You find things in screenshots. Answer with one JSON object and nothing else: \
    {\"x\": …, \"y\": …} for the centre of the thing, in the picture's pixels from its top left; \
    or {\"x\": null, \"y\": null} if it is not there.";

pub fn register(registry: &mut Registry) {
    registry
        .add::<Draft>()
        .add::<DraftAndRun>()
        .add::<Locate>()
        .add::<Click>();
}

/// The JSON in an answer, which models like to put in a fence or between remarks.
fn json_in(answer: &str, [open, close]: [char; 2]) -> Option<Value> {
    let between = |text: &str| read_json(text.get(text.find(open)?..=text.rfind(close)?)?).ok();
    answer.split("```").skip(1).step_by(2).chain([answer]).find_map(between)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wish {
    description: String,
    /// Plans for the model to learn from.
    examples: Option<Value>,
    model: Option<String>,
    #[serde(default = "Whole::of::<2048>")]
    max_tokens: Whole,
}

impl Wish {
    /// The model is told only of the commands that the caller may use.
    fn draft(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let commands = context.registry().describe().into_iter();
        let usable = commands.filter(|it| it.is_allowed_by(context.permissions()) && !it.name.starts_with("AC_llm_"));
        let lines: String = usable
            .map(|it| format!("{}({}): {}\n", it.name, reference::signature(&it), it.help))
            .collect();
        let examples = self
            .examples
            .map_or(String::new(), |examples| format!("Examples: {examples}"));
        let instructions = &format!("{PLANNER}{lines}{examples}");
        let max_tokens = self.max_tokens.count();
        let question = Question {
            vendor: None,
            model: self.model,
            instructions,
            text: &self.description,
            png: None,
            max_tokens,
        };

        let answer = ask(context, &question)?;
        json_in(&answer, ['[', ']']).ok_or_else(|| {
            Stop::Failed(format!(
                "the model gave no plan; reword the description. It said: {answer}"
            ))
        })
    }
}

/// Ask a language model for a plan. Returns it once it has been checked as any plan is, without running it.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Draft(Wish);

impl Command for Draft {
    const NAME: &str = "AC_llm_plan";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let plan = self.0.draft(context)?;
        context.check_plan(&plan.to_string(), ORIGIN).map(|()| plan)
    }
}

/// Ask a language model for a plan, check it, and run it with the caller's permissions. Returns `{actions, record}`.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct DraftAndRun(Wish);

impl Command for DraftAndRun {
    const NAME: &str = "AC_llm_run";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let plan = self.0.draft(context)?;
        Ok(json!({"actions": plan, "record": context.run_plan(&plan.to_string(), ORIGIN, "plan")?}))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "view, network"))]
struct Thing {
    description: String,
    /// `[x1, y1, x2, y2]`.
    screen_region: Option<[Whole; 4]>,
    model: Option<String>,
    backend: Option<Vendor>,
}

impl Thing {
    fn find(self, context: &mut Context<'_>) -> Result<Option<[i32; 2]>, Stop> {
        let (area, ((width, height), png)) = look(context, Region::Corners(self.screen_region), |frame, area| {
            Ok((area, shrunk(frame, area)?))
        })?;
        let text = &format!("The picture is {width} by {height} pixels. Find: {}", self.description);
        let question = Question {
            vendor: self.backend,
            model: self.model,
            instructions: LOCATOR,
            text,
            png: Some(&png),
            max_tokens: 1024,
        };

        let answer = ask(context, &question)?;
        let no_point = || {
            Stop::Failed(format!(
                "the model gave no point in the picture; reword the description. It said: {answer}"
            ))
        };
        let point = json_in(&answer, ['{', '}'])
            .filter(|point| point.get("x").is_some())
            .ok_or_else(no_point)?;
        if point["x"].is_null() {
            return Ok(None);
        }

        let place = |axis: &str, sent: u32, start: usize, length: usize| {
            let at = point[axis]
                .as_f64()
                .filter(|at| (0.0..sent.into()).contains(at))
                .ok_or_else(no_point)?;
            Ok::<_, Stop>((start as f64 + at * length as f64 / f64::from(sent)) as i32)
        };

        Ok(Some([
            place("x", width, area.x, area.width)?,
            place("y", height, area.y, area.height)?,
        ]))
    }
}

/// A PNG that is small enough for no vendor to scale it, which would shift the model's coordinates; and its size.
fn shrunk(frame: Frame<'_>, area: Rect) -> Result<((u32, u32), Vec<u8>), Stop> {
    let width = area.width as f64;
    let height = area.height as f64;
    let scale = (1366.0 / width.max(height)).min(768.0 / width.min(height)).min(1.0);
    let size = (
        (width * scale).round().max(1.0) as u32,
        (height * scale).round().max(1.0) as u32,
    );
    let rgb = frame
        .rows(area)
        .flatten()
        .flat_map(|pixel| pixel.to_be_bytes().into_iter().skip(1))
        .collect();
    let whole = image::RgbImage::from_raw(area.width as u32, area.height as u32, rgb).expect("three bytes a pixel");
    let mut png = Cursor::new(Vec::new());
    resize(&whole, size.0, size.1, FilterType::Triangle).write_to(&mut png, image::ImageFormat::Png)?;
    Ok((size, png.into_inner()))
}

/// Send a screenshot to a language model, and ask where something is. Returns `[x, y]`, or null.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Locate(Thing);

impl Command for Locate {
    const NAME: &str = "AC_vlm_locate";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(json!(self.0.find(context)?))
    }
}

/// Click what AC_vlm_locate would find. Returns whether it was found.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(extend("x-check" = "the model found nothing to click"))]
struct Click(Thing);

impl Command for Click {
    const NAME: &str = "AC_vlm_click";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Some(point) = self.0.find(context)? else {
            return Ok(false.into());
        };
        click(context, ButtonName::default(), point).map(|_| true.into())
    }
}
