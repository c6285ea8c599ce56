//! Commands that measure, move, resize, minimize and maximize a window. Each waits until the change has taken effect.

use std::time::{Duration, Instant};

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::{WindowState, Windows};
use farhand_pack::fail;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::desktop;
use super::windows::TitleQuery;
use crate::types::{Integer, Text};

const TIMEOUT: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A terminal's size is a whole number of its cells, so it may differ from the wanted one by up to this.
const MAX_CELL_SIZE: u32 = 40;
const MAX_COORDINATE: i32 = 32_000;
const STATES: [(&str, WindowState); 3] = [
    ("normal", WindowState::Normal),
    ("minimized", WindowState::Minimized),
    ("maximized", WindowState::Maximized),
];

pub fn register(registry: &mut Registry) {
    registry.add::<Get>().add::<Move>().add::<Resize>();
    registry.add::<SetState<0>>().add::<SetState<1>>().add::<SetState<2>>();
}

struct FoundWindow {
    windows: Box<dyn Windows>,
    handle: u64,
}

impl FoundWindow {
    fn new(context: &mut Context<'_>, query: &TitleQuery) -> Result<Self, Stop> {
        let mut windows = desktop(context)?.windows()?;
        let handle = query.require(context, &mut *windows)?;
        Ok(Self { windows, handle })
    }

    fn describe(&mut self) -> Result<Value, Stop> {
        let [x, y, width, height] = self.windows.bounds(self.handle)?;
        let state = self.windows.state(self.handle)?;
        let state = STATES.iter().find(|(_, known)| *known == state).map(|(name, _)| name);
        Ok(json!({"handle": self.handle, "x": x, "y": y, "width": width, "height": height, "state": state}))
    }

    /// Repeats `request` until it says that it is fulfilled and the window is at rest.
    fn insist(
        &mut self,
        context: &Context<'_>,
        request: impl Fn(&mut dyn Windows, u64) -> Result<bool, Stop>,
    ) -> Result<Value, Stop> {
        let started = Instant::now();
        loop {
            let is_fulfilled = request(&mut *self.windows, self.handle)?;
            let before = self.describe()?;
            context.sleep(POLL_INTERVAL)?;
            if is_fulfilled && self.describe()? == before {
                return Ok(before);
            }
            if started.elapsed() > TIMEOUT {
                fail!("the window stays as {before}; its program or the window manager allows no more");
            }
        }
    }

    fn set_state(&mut self, context: &Context<'_>, state: WindowState) -> Result<Value, Stop> {
        self.insist(context, |windows, handle| {
            let is_fulfilled = windows.state(handle)? == state;
            if !is_fulfilled {
                windows.set_state(handle, state)?;
            }
            Ok(is_fulfilled)
        })
    }

    /// Changes the two values of its bounds that begin at `index`.
    fn set_bounds(
        &mut self,
        context: &Context<'_>,
        index: usize,
        values: [Integer; 2],
        tolerance: u32,
    ) -> Result<Value, Stop> {
        let values = values.map(|Integer(value)| value);
        if values
            .iter()
            .any(|value| !(-MAX_COORDINATE..=MAX_COORDINATE).contains(value))
        {
            fail!("{values:?} is too far; give values up to {MAX_COORDINATE}");
        }

        self.set_state(context, WindowState::Normal)?;
        let mut wanted = self.windows.bounds(self.handle)?;
        wanted[index..index + 2].copy_from_slice(&values);
        self.insist(context, |windows, handle| {
            windows.set_bounds(handle, wanted)?;
            let bounds = windows.bounds(handle)?;
            Ok((index..index + 2).all(|index| bounds[index].abs_diff(wanted[index]) <= tolerance))
        })
    }
}

/// Returns a window's `{handle, x, y, width, height, state}`, with its frame. The state is `normal`, `minimized` or
/// `maximized`.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct Get(TitleQuery);

impl Command for Get {
    const NAME: &str = "AC_get_window";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        FoundWindow::new(context, &self.0)?.describe()
    }
}

/// Move a window's top left corner. Returns what AC_get_window does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Move {
    title_substring: Text,
    x: Integer,
    y: Integer,
}

impl Command for Move {
    const NAME: &str = "AC_move_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        FoundWindow::new(context, &TitleQuery::new(self.title_substring))?.set_bounds(context, 0, [self.x, self.y], 0)
    }
}

/// Resize a window, with its frame. The size may end up to 40 pixels off, as a terminal's does to fit its cells. Returns
/// what AC_get_window does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Resize {
    title_substring: Text,
    width: Integer,
    height: Integer,
}

impl Command for Resize {
    const NAME: &str = "AC_resize_window";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.width.0 < 1 || self.height.0 < 1 {
            fail!("that is no size; give a width and a height of at least 1");
        }
        let mut window = FoundWindow::new(context, &TitleQuery::new(self.title_substring))?;
        window.set_bounds(context, 2, [self.width, self.height], MAX_CELL_SIZE)
    }
}

/// Minimize or maximize a window, or restore it to neither. Returns what AC_get_window does.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
struct SetState<const STATE: usize>(TitleQuery);

impl<const STATE: usize> Command for SetState<STATE> {
    const NAME: &'static str = ["AC_restore_window", "AC_minimize_window", "AC_maximize_window"][STATE];
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        FoundWindow::new(context, &self.0)?.set_state(context, STATES[STATE].1)
    }
}
