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
use vendors::{Prompt, Vendor, ask};

use crate::desktop::{ButtonName, Region, click, with_screenshot};
use crate::types::Integer;

const ORIGIN: &str = "the model's plan";
const PLANNER_INSTRUCTIONS: &str = "You write plans that automate a desktop. Answer with one JSON list of steps and nothing else. \
    A step is [\"command\", {\"argument\": value}]. Times are in seconds. Use only these commands:\n";
const LOCATOR_INSTRUCTIONS: &str = "You find things in screenshots. Answer with one JSON object and nothing else: \
    {\"x\": …, \"y\": …} for the centre of the thing, in the picture's pixels from its top left; \
    or {\"x\": null, \"y\": null} if it is not there.";

pub fn register(registry: &mut Registry) {
    registry
        .add::<Draft>()
        .add::<DraftAndRun>()
        .add::<Locate>()
        .add::<Click>();
}

/// Finds the JSON between `open` and `close` in an answer. Models like to put it in a code fence, or between remarks.
fn extract_json(answer: &str, open: char, close: char) -> Option<Value> {
    let parse = |text: &str| {
        let start = text.find(open)?;
        let end = text.rfind(close)?;
        read_json(text.get(start..=end)?).ok()
    };

    let mut fenced_blocks = answer.split("```").skip(1).step_by(2);
    fenced_blocks.find_map(parse).or_else(|| parse(answer))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PlanRequest {
    description: String,
    /// Plans for the model to learn from.
    examples: Option<Value>,
    model: Option<String>,
    #[serde(default = "Integer::of::<2048>")]
    max_tokens: Integer,
}

impl PlanRequest {
    fn draft(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        // The model is told only of the commands that the caller may use.
        let mut instructions = PLANNER_INSTRUCTIONS.to_owned();
        for command in context.registry().describe() {
            if command.is_allowed_by(context.permissions()) && !command.name.starts_with("AC_llm_") {
                instructions += &format!(
                    "{}({}): {}\n",
                    command.name,
                    reference::signature(&command),
                    command.help
                );
            }
        }
        if let Some(examples) = self.examples {
            instructions += &format!("Examples: {examples}");
        }

        let prompt = Prompt {
            vendor: None,
            model: self.model,
            instructions: &instructions,
            text: &self.description,
            png: None,
            max_tokens: self.max_tokens.count(),
        };
        let answer = ask(context, &prompt)?;

        extract_json(&answer, '[', ']').ok_or_else(|| {
            Stop::Failed(format!(
                "the model gave no plan; reword the description. It said: {answer}"
            ))
        })
    }
}

/// Ask a language model for a plan. Returns it once it has been checked as any plan is, without running it.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Draft(PlanRequest);

impl Command for Draft {
    const NAME: &str = "AC_llm_plan";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let plan = self.0.draft(context)?;
        context.check_plan(&plan.to_string(), ORIGIN)?;
        Ok(plan)
    }
}

/// Ask a language model for a plan, check it, and run it with the caller's permissions. Returns `{actions, record}`.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct DraftAndRun(PlanRequest);

impl Command for DraftAndRun {
    const NAME: &str = "AC_llm_run";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let plan = self.0.draft(context)?;
        let record = context.run_plan(&plan.to_string(), ORIGIN, "plan")?;
        Ok(json!({"actions": plan, "record": record}))
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "view, network"))]
struct LocateRequest {
    description: String,
    /// `[x1, y1, x2, y2]`.
    screen_region: Option<[Integer; 4]>,
    model: Option<String>,
    backend: Option<Vendor>,
}

impl LocateRequest {
    fn find(self, context: &mut Context<'_>) -> Result<Option<[i32; 2]>, Stop> {
        let screenshot = with_screenshot(context, Region::Corners(self.screen_region), ScaledScreenshot::new)?;
        let text = format!(
            "The picture is {} by {} pixels. Find: {}",
            screenshot.width, screenshot.height, self.description
        );
        let prompt = Prompt {
            vendor: self.backend,
            model: self.model,
            instructions: LOCATOR_INSTRUCTIONS,
            text: &text,
            png: Some(&screenshot.png),
            max_tokens: 1024,
        };
        let answer = ask(context, &prompt)?;

        let point = extract_json(&answer, '{', '}').unwrap_or_default();
        if point.get("x") == Some(&Value::Null) {
            return Ok(None);
        }
        match screenshot.to_screen(&point) {
            Some(point) => Ok(Some(point)),
            None => Err(Stop::Failed(format!(
                "the model gave no point in the picture; reword the description. It said: {answer}"
            ))),
        }
    }
}

/// A screenshot that is small enough for no vendor to scale it, which would shift the model's coordinates.
struct ScaledScreenshot {
    /// The part of the screen that it shows.
    area: Rect,
    width: u32,
    height: u32,
    png: Vec<u8>,
}

impl ScaledScreenshot {
    const MAX_LONG_SIDE: f64 = 1366.0;
    const MAX_SHORT_SIDE: f64 = 768.0;

    fn new(frame: Frame<'_>, area: Rect) -> Result<Self, Stop> {
        let long_side = area.width.max(area.height) as f64;
        let short_side = area.width.min(area.height) as f64;
        let scale = (Self::MAX_LONG_SIDE / long_side)
            .min(Self::MAX_SHORT_SIDE / short_side)
            .min(1.0);
        let scaled = |length: usize| (length as f64 * scale).round().max(1.0) as u32;
        let width = scaled(area.width);
        let height = scaled(area.height);

        let mut rgb = Vec::with_capacity(3 * area.area());
        for pixel in frame.rows(area).flatten() {
            let [_, red, green, blue] = pixel.to_be_bytes();
            rgb.extend([red, green, blue]);
        }
        let original =
            image::RgbImage::from_raw(area.width as u32, area.height as u32, rgb).expect("three bytes a pixel");

        let mut png = Cursor::new(Vec::new());
        resize(&original, width, height, FilterType::Triangle).write_to(&mut png, image::ImageFormat::Png)?;
        Ok(Self {
            area,
            width,
            height,
            png: png.into_inner(),
        })
    }

    /// Converts the model's `{x, y}` to a point on the screen. Returns `None` unless it is within the screenshot.
    fn to_screen(&self, point: &Value) -> Option<[i32; 2]> {
        let convert = |coordinate: &Value, scaled_length: u32, start: usize, length: usize| {
            let scaled_length = f64::from(scaled_length);
            let position = coordinate
                .as_f64()
                .filter(|position| (0.0..scaled_length).contains(position))?;
            Some((start as f64 + position * length as f64 / scaled_length) as i32)
        };

        let x = convert(&point["x"], self.width, self.area.x, self.area.width)?;
        let y = convert(&point["y"], self.height, self.area.y, self.area.height)?;
        Some([x, y])
    }
}

/// Send a screenshot to a language model, and ask where something is. Returns `[x, y]`, or null.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Locate(LocateRequest);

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
struct Click(LocateRequest);

impl Command for Click {
    const NAME: &str = "AC_vlm_click";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Some(point) = self.0.find(context)? else {
            return Ok(false.into());
        };
        click(context, ButtonName::default(), point)?;
        Ok(true.into())
    }
}
