//! Commands on windows.

use farhand_actions::{Body, Command, Context, Registry, Stop};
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
struct Title {
    title_substring: Text,
    #[serde(default)]
    case_sensitive: bool,
}

impl Title {
    /// The frontmost window that has it.
    fn find(&self, windows: &mut dyn Windows) -> Result<Option<u64>, Stop> {
        let fold = |text: &str| {
            if self.case_sensitive {
                text.to_owned()
            } else {
                text.to_lowercase()
            }
        };

        let part = fold(&self.title_substring.0);

        // An unset variable must not close whatever is in front.
        if part.trim().is_empty() {
            return Err(Stop::because(
                "an empty title would match any window; give a part of one",
            ));
        }

        Ok(windows
            .list()?
            .into_iter()
            .find(|window| fold(&window.title).contains(&part))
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
        let windows = desktop(context)?.windows()?.list()?.into_iter();
        Ok(windows
            .filter(|it| !self.titled_only || !it.title.trim().is_empty())
            .map(|it| json!([it.handle, it.title]))
            .collect())
    }
}

/// Raise a window, and wait until it has the keyboard. Returns its handle.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Focus(Title);

impl Command for Focus {
    const NAME: &str = "AC_focus_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut windows = desktop(context)?.windows()?;
        let title = &self.0.title_substring.0;
        let missing = || {
            Stop::Failed(format!(
                "no window has {title:?} in its title; AC_list_windows shows them"
            ))
        };
        let handle = self.0.find(&mut *windows)?.ok_or_else(missing)?;
        let times = (Seconds::millis::<5000>(), Seconds::millis::<20>());
        wait_for(
            context,
            format_args!("the keyboard's focus in {title:?}"),
            times,
            |_| {
                windows.focus(handle)?;
                Ok(windows.has_focus(handle)?.then_some(handle.into()))
            },
        )
    }
}

/// Ask a window to close. Returns whether there was one.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Close(Title);

impl Command for Close {
    const NAME: &str = "AC_close_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut windows = desktop(context)?.windows()?;
        Ok(self
            .0
            .find(&mut *windows)?
            .map(|handle| windows.close(handle))
            .transpose()?
            .is_some()
            .into())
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
        let Self {
            title_substring,
            timeout,
            poll,
            case_sensitive,
        } = self;

        let mut windows = desktop(context)?.windows()?;
        let title = Title {
            title_substring,
            case_sensitive,
        };
        let what = format_args!("a window with {:?} in its title", title.title_substring.0);
        wait_for(context, what, (timeout, poll), |_| title.find(&mut *windows)).map(Value::from)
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
        let Self {
            title_substring,
            case_sensitive,
            then,
            otherwise,
        } = self;

        let found = Title {
            title_substring,
            case_sensitive,
        }
        .find(&mut *desktop(context)?.windows()?)?;
        context.run_body(if found.is_some() { then } else { otherwise })
    }
}
