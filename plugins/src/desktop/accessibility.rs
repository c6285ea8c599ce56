//! Commands that find and click controls through the accessibility tree, as screen readers do.

use std::ops::ControlFlow;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::{Element, ElementFilter};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{ButtonName, click, desktop};
use crate::types::{Integer, Text};

const MAX_RESULTS: usize = 20_000;

pub fn register(registry: &mut Registry) {
    registry.add::<List>().add::<Find>().add::<Click>();
}

/// Calls `visit` for each element of the matching programs and windows, until it returns true.
fn visit_elements(
    context: &mut Context<'_>,
    app: Option<&str>,
    window: Option<&str>,
    mut visit: impl FnMut(Element) -> bool,
) -> Result<(), Stop> {
    let filter = ElementFilter {
        app: app.unwrap_or(""),
        window: window.unwrap_or(""),
    };
    desktop(context)?.elements(filter, &mut |element| {
        if visit(element) || context.check_cancelled().is_err() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;

    context.check_cancelled()
}

fn centre(element: &Element) -> [i32; 2] {
    let [x, y, width, height] = element.bounds;
    [x.saturating_add(width / 2), y.saturating_add(height / 2)]
}

fn is_usable(element: &Element) -> bool {
    let [_, _, width, height] = element.bounds;
    element.is_enabled && width > 0 && height > 0
}

fn to_json(element: &Element) -> Value {
    json!({
        "name": element.name, "role": element.role, "bounds": element.bounds, "app_name": element.app_name,
        "process_id": element.process_id, "native_id": element.native_id, "enabled": element.is_enabled,
        "center": centre(element),
    })
}

/// List the parts of programs' interfaces. Returns `{name, role, bounds, app_name, process_id, native_id, enabled,
/// center}` for each; `bounds` is `[x, y, width, height]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {
    app_name: Option<String>,
    #[serde(default = "Integer::of::<200>")]
    max_results: Integer,
    window_title: Option<String>,
}

impl Command for List {
    const NAME: &str = "AC_a11y_list";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut elements = Vec::new();
        let limit = self.max_results.count().min(MAX_RESULTS);
        visit_elements(
            context,
            self.app_name.as_deref(),
            self.window_title.as_deref(),
            |element| {
                if elements.len() < limit {
                    elements.push(to_json(&element));
                }
                elements.len() >= limit
            },
        )?;
        Ok(elements.into())
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Query {
    name: Option<Text>,
    /// Such as `button` or `check box`.
    role: Option<String>,
    app_name: Option<String>,
    window_title: Option<String>,
    /// Take `name` as a part of the name, in any case.
    #[serde(default)]
    contains: bool,
}

/// Systems spell the names of roles differently.
fn normalize_role(role: &str) -> String {
    role.to_lowercase()
        .replace([' ', '_'], "")
        .replace("pushbutton", "button")
}

impl Query {
    fn matches(&self, element: &Element) -> bool {
        let has_name = self.name.as_ref().is_none_or(|Text(name)| {
            element.name == *name || (self.contains && element.name.to_lowercase().contains(&name.to_lowercase()))
        });
        let has_role = |role: &String| normalize_role(role) == normalize_role(&element.role);
        has_name && self.role.as_ref().is_none_or(has_role)
    }

    /// Finds the first match that is shown and enabled, or else the first match.
    fn find(&self, context: &mut Context<'_>) -> Result<Option<Element>, Stop> {
        let mut found = None;
        visit_elements(
            context,
            self.app_name.as_deref(),
            self.window_title.as_deref(),
            |element| {
                if self.matches(&element) && (found.is_none() || is_usable(&element)) {
                    found = Some(element);
                }
                found.as_ref().is_some_and(is_usable)
            },
        )?;
        Ok(found)
    }
}

/// Find a part of a program's interface. Returns it as AC_a11y_list does, or null.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Find(Query);

impl Command for Find {
    const NAME: &str = "AC_a11y_find";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(self.0.find(context)?.as_ref().map(to_json).into())
    }
}

/// Click the centre of a part of a program's interface. Returns whether there was one that is shown and enabled.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(extend("x-needs" = "view"))]
#[schemars(extend("x-check" = "there was no such element to click"))]
struct Click(Query);

impl Command for Click {
    const NAME: &str = "AC_a11y_click";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.0.name.is_none() && self.0.role.is_none() {
            return Err(Stop::because("anything would match; give a `name` or a `role`"));
        }
        let Some(element) = self.0.find(context)?.filter(is_usable) else {
            return Ok(false.into());
        };
        click(context, ButtonName::default(), centre(&element))?;
        Ok(true.into())
    }
}
