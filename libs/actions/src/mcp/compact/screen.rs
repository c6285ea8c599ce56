//! The compact tools that look at the screen, and what they remember for the clicks that follow.

use rmcp::model::ContentBlock;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::definitions::{ReadScreen, Screenshot};
use super::items::{self, Bounds, Control, Item};
use crate::error::ErrorKind;
use crate::mcp::picture::{Picture, Scale};
use crate::mcp::tools::{Caller, ToolError, Tools};
use crate::template::literal;

/// How many elements of the accessibility tree are looked at, and how many items are listed.
const MAX_ELEMENTS: usize = 5000;
const MAX_ITEMS: usize = 400;

/// What the assistant has last been shown.
#[derive(Default)]
pub struct Seen {
    scale: Option<Scale>,
    items: Vec<Item>,
    /// The number in the first item's reference. No number is used twice, so an old reference finds nothing.
    first_number: usize,
    window: Option<String>,
    language: String,
}

fn parse<V: DeserializeOwned>(value: Value) -> Result<V, ToolError> {
    serde_json::from_value(value)
        .map_err(|cause| format!("the host's answer cannot be read ({cause}); update it").into())
}

async fn current_scale<T: Tools>(caller: &Caller<T>) -> Result<Scale, ToolError> {
    Ok(Scale::of_screen(parse(
        caller.steps(json!([["AC_screen_size"]])).await?,
    )?))
}

/// Also returns whether the tree has more elements than were looked at.
async fn controls<T: Tools>(
    caller: &Caller<T>,
    window: Option<&str>,
    scale: Scale,
) -> Result<(Vec<Control>, bool), ToolError> {
    let arguments = json!({"max_results": MAX_ELEMENTS, "window_title": window.map(literal)});
    let mut controls: Vec<Control> = parse(caller.steps(json!([["AC_a11y_list", arguments]])).await?)?;
    let has_more = controls.len() >= MAX_ELEMENTS;
    items::assign_windows(&mut controls);
    controls.retain(|control| control.is_of_use() && scale.is_on_screen(items::centre(control.bounds)));
    Ok((controls, has_more))
}

impl Seen {
    /// The scale for the assistant's coordinates. They mean nothing once the screen has another size.
    pub async fn scale<T: Tools>(&self, caller: &Caller<T>) -> Result<Scale, ToolError> {
        let scale = current_scale(caller).await?;
        if self.scale.is_some_and(|seen| seen != scale) {
            return Err("the screen has changed its size; take a new screenshot"
                .to_owned()
                .into());
        }
        Ok(scale)
    }

    pub async fn screenshot<T: Tools>(
        &mut self,
        caller: &Caller<T>,
        call: Screenshot,
    ) -> Result<Vec<ContentBlock>, ToolError> {
        let region = match call.zoom {
            Some(area) => Some(self.scale(caller).await?.area_to_screen(area)?),
            None => None,
        };
        let mut shot = caller
            .steps(json!([["AC_screenshot", {"screen_region": region}]]))
            .await?;
        let png = shot.get_mut("png_base64").map(Value::take).unwrap_or_default();
        let picture = Picture::from_png(parse(png)?, region.is_some()).await?;

        let [width, height] = picture.size;
        let caption = match call.zoom {
            Some(area) => format!(
                "{area:?} of the screenshot, as {width}x{height}. Coordinates are still the whole screenshot's."
            ),
            None => {
                self.scale = Some(Scale::of_screen(picture.original_size));
                let [screen_width, screen_height] = picture.original_size;
                format!("The screenshot is {width}x{height}, of a screen of {screen_width}x{screen_height}.")
            }
        };
        Ok(vec![
            ContentBlock::image(picture.base64, picture.media_type),
            ContentBlock::text(caption),
        ])
    }

    /// Either source is enough, since a machine may lack accessibility or text recognition.
    pub async fn read<T: Tools>(&mut self, caller: &Caller<T>, call: ReadScreen) -> Result<String, ToolError> {
        let scale = current_scale(caller).await?;
        let language = call.language.unwrap_or("eng".to_owned());
        let mut notes = Vec::new();

        let (controls, has_more) = match controls(caller, call.window.as_deref(), scale).await {
            Err(error) if call.window.is_none() => {
                notes.push(format!("No controls are listed: {}.", error.message));
                Default::default()
            }
            listed => listed?,
        };
        let mut phrases = Vec::new();
        if call.window.is_none() {
            match caller
                .steps(json!([["AC_read_text_in_region", {"lang": literal(&language)}]]))
                .await
            {
                Ok(words) => phrases = items::phrases(parse(words)?, &controls),
                Err(error) if controls.is_empty() => return Err(error),
                Err(error) => notes.push(format!("No words are listed: {}.", error.message)),
            }
        }

        *self = Self {
            scale: Some(scale),
            first_number: self.first_number + self.items.len(),
            items: controls.into_iter().map(Item::Control).chain(phrases).collect(),
            window: call.window,
            language,
        };
        if has_more || self.items.len() > MAX_ITEMS {
            notes.push("There is more than is listed; name one `window`.".to_owned());
        } else if self.items.is_empty() {
            notes.push("Nothing can be read; take a screenshot.".to_owned());
        }

        let mut lines = Vec::new();
        for (number, item) in (self.first_number + 1..).zip(self.items.iter().take(MAX_ITEMS)) {
            let [x, y] = scale.to_picture(items::centre(item.bounds()));
            lines.push(format!("e{number} {} at {x},{y}", item.describe()));
        }
        lines.extend(notes);
        Ok(lines.join("\n"))
    }

    /// Where the item with this reference is on the screen now. It fails rather than point at something else.
    pub async fn locate<T: Tools>(&self, caller: &Caller<T>, reference: &str) -> Result<[i64; 2], ToolError> {
        let number = reference
            .trim()
            .strip_prefix('e')
            .and_then(|digits| digits.parse::<usize>().ok());
        let item = number.and_then(|number| self.items.get(number.checked_sub(self.first_number + 1)?));
        let item = item.ok_or(format!("{reference:.40} is not in the last list; call read_screen"))?;
        let gone = || ToolError {
            message: format!("{reference} is no longer there, or cannot be clicked; call read_screen again"),
            kind: Some(ErrorKind::NotFound),
        };

        let scale = current_scale(caller).await?;
        match item {
            Item::Control(control) => {
                // The tree also lists the controls of a window that another one covers.
                if !control.window.trim().is_empty() {
                    let title = literal(&control.window);
                    caller
                        .steps(json!([[
                            "AC_if_window",
                            [title, true, [["AC_focus_window", [title, true]]]]
                        ]]))
                        .await?;
                }

                let (now, _) = controls(caller, self.window.as_deref(), scale).await?;
                let found = control.find_again(&self.items, &now).filter(|found| found.enabled);
                found.map(|found| items::centre(found.bounds)).ok_or_else(gone)
            }
            Item::Text { text, bounds } => {
                // The whole screen is read again, because a part of it would be read differently.
                let steps = json!([["AC_read_text_in_region", {"lang": literal(&self.language)}]]);
                let now = items::phrases(parse(caller.steps(steps).await?)?, &[]);
                let is_there = |it: &Item| matches!(it, Item::Text { text: found, bounds: at } if found == text && is_near(*at, *bounds));
                now.iter()
                    .any(is_there)
                    .then(|| items::centre(*bounds))
                    .ok_or_else(gone)
            }
        }
    }
}

fn is_near(one: Bounds, other: Bounds) -> bool {
    const MAX_DISTANCE: u64 = 4;
    (0..2).all(|axis| items::centre(one)[axis].abs_diff(items::centre(other)[axis]) <= MAX_DISTANCE)
}
