//! Commands that list, focus, close and wait for windows.

use farhand_actions::{Body, Command, Context, ErrorKind, Registry, Stop};
use farhand_desktop::Windows;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::desktop;
use crate::flow::wait_for;
use crate::types::{Seconds, Text};

pub fn register(registry: &mut Registry) {
    registry
        .add::<List>()
        .add::<Focus>()
        .add::<Close>()
        .add::<Wait>()
        .add::<IfOpen>();
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TitleQuery {
    title_substring: Text,
    #[serde(default)]
    case_sensitive: bool,
}

impl TitleQuery {
    pub fn new(title_substring: Text) -> Self {
        Self {
            title_substring,
            case_sensitive: false,
        }
    }

    /// Like [`Self::find`], but it fails if no window matches.
    pub fn require(&self, context: &Context<'_>, windows: &mut dyn Windows) -> Result<u64, Stop> {
        let title = &self.title_substring.0;
        let message = || format!("no window has {title:?} in its title; AC_list_windows shows them");
        self.find(windows)?
            .ok_or_else(|| context.fail(ErrorKind::NotFound, message()))
    }

    /// Raises the window, and waits until it has the keyboard.
    pub fn focus(&self, context: &mut Context<'_>, windows: &mut dyn Windows) -> Result<u64, Stop> {
        let handle = self.require(context, windows)?;
        let subject = format_args!("the keyboard's focus in {:?}", self.title_substring.0);
        wait_for(
            context,
            subject,
            Seconds::millis::<5000>(),
            Seconds::millis::<20>(),
            |_| {
                windows.focus(handle)?;
                Ok(windows.has_focus(handle)?.then_some(handle))
            },
        )
    }

    /// Returns the handle of the frontmost window that matches.
    fn find(&self, windows: &mut dyn Windows) -> Result<Option<u64>, Stop> {
        let fold_case = |text: &str| {
            if self.case_sensitive {
                text.to_owned()
            } else {
                text.to_lowercase()
            }
        };

        let part = fold_case(&self.title_substring.0);

        // An unset variable must not close whatever is in front.
        if part.trim().is_empty() {
            return Err(Stop::because(
                "an empty title would match any window; give a part of one",
            ));
        }

        Ok(windows
            .list()?
            .into_iter()
            .find(|window| fold_case(&window.title).contains(&part))
            .map(|window| window.handle))
    }
}

/// List the windows, the frontmost first. Returns `[[handle, title], …]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {
    #[serde(default)]
    titled_only: bool,
}

impl Command for List {
    const NAME: &str = "AC_list_windows";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut windows = desktop(context)?.windows()?.list()?;
        if self.titled_only {
            windows.retain(|window| !window.title.trim().is_empty());
        }
        Ok(windows
            .iter()
            .map(|window| json!([window.handle, window.title]))
            .collect())
    }
}

/// Raise a window, and wait until it has the keyboard. Returns its handle.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Focus(TitleQuery);

impl Command for Focus {
    const NAME: &str = "AC_focus_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut windows = desktop(context)?.windows()?;
        Ok(self.0.focus(context, &mut *windows)?.into())
    }
}

/// Ask a window to close. Returns whether there was one.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Close(TitleQuery);

impl Command for Close {
    const NAME: &str = "AC_close_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut windows = desktop(context)?.windows()?;
        let Some(handle) = self.0.find(&mut *windows)? else {
            return Ok(false.into());
        };

        windows.close(handle)?;
        Ok(true.into())
    }
}

/// Wait for a window. Returns its handle, and fails if the time runs out.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wait {
    title_substring: Text,
    #[serde(default = "Seconds::millis::<10_000>")]
    timeout: Seconds,
    #[serde(default = "Seconds::millis::<500>")]
    poll: Seconds,
    #[serde(default)]
    case_sensitive: bool,
}

impl Command for Wait {
    const NAME: &str = "AC_wait_window";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let query = TitleQuery {
            title_substring: self.title_substring,
            case_sensitive: self.case_sensitive,
        };
        let mut windows = desktop(context)?.windows()?;

        let subject = format_args!("a window with {:?} in its title", query.title_substring.0);
        let handle = wait_for(context, subject, self.timeout, self.poll, |_| query.find(&mut *windows))?;
        Ok(handle.into())
    }
}

/// Choose steps by whether a window is open. Returns the branch's record, or null.
#[derive(Deserialize, JsonSchema)]
struct IfOpen {
    title_substring: Text,
    #[serde(default)]
    case_sensitive: bool,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else")]
    otherwise: Body,
}

impl Command for IfOpen {
    const NAME: &str = "AC_if_window";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let query = TitleQuery {
            title_substring: self.title_substring,
            case_sensitive: self.case_sensitive,
        };
        let is_open = query.find(&mut *desktop(context)?.windows()?)?.is_some();
        context.run_body(if is_open { self.then } else { self.otherwise })
    }
}
