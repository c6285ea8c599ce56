//! Reads the elements of programs' user interfaces from the accessibility bus (AT-SPI 2).

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use zbus::connection::Builder;
use zbus::{Connection, DynamicType, OwnedObjectPath, OwnedVariant, Type};

use crate::{Element, ElementFilter, Error};

const ACCESSIBLE: &str = "org.a11y.atspi.Accessible";
/// A program that does not answer is skipped after this long.
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
/// The most elements that are read in one program, and the most children of one element. A spreadsheet claims billions.
const MAX_ELEMENTS: usize = 20_000;
const MAX_CHILDREN: i32 = 5_000;
/// Bits of the first word of an element's states.
const SENSITIVE: u32 = 1 << 24;
const SHOWING: u32 = 1 << 25;
const SCREEN_COORDINATES: u32 = 0;

/// A program's name on the bus, and an object's path in it.
type Node = (String, OwnedObjectPath);

/// Passes each element to `visit`, parents first, until that breaks. `address` is the accessibility bus's, if the
/// display names it. Otherwise it is requested from `session_bus`, or else from this process's session bus.
pub fn walk(
    address: Option<String>,
    session_bus: Option<&str>,
    filter: ElementFilter<'_>,
    visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
) -> Result<(), Error> {
    let walk = async {
        let bus = Bus::connect(address, session_bus).await?;
        let root = (
            "org.a11y.atspi.Registry".to_owned(),
            "/org/a11y/atspi/accessible/root".try_into()?,
        );
        for app in bus.call::<Vec<Node>>(&root, ACCESSIBLE, "GetChildren", &()).await? {
            // A program that has ended, or that does not answer, must not hide the others.
            if bus.walk_app(app, filter, visit).await.is_ok_and(|flow| flow.is_break()) {
                break;
            }
        }
        Ok(())
    };

    futures_executor::block_on(walk).map_err(|cause: zbus::Error| Error::NoAccessibility(cause.to_string()))
}

/// Returns the address of the accessibility bus. This starts that bus if it is not running.
pub async fn query_address(session_bus: Option<&str>) -> zbus::Result<String> {
    let builder = match session_bus {
        Some(address) => Builder::address(address),
        None => Builder::session(),
    };
    let session = Bus::open(builder).await?;

    let launcher = ("org.a11y.Bus".to_owned(), "/org/a11y/bus".try_into()?);
    session.call(&launcher, "org.a11y.Bus", "GetAddress", &()).await
}

fn contains_ignoring_case(text: &str, part: &str) -> bool {
    text.to_lowercase().contains(&part.to_lowercase())
}

struct Bus(Connection);

impl Bus {
    async fn open(builder: Builder<'_>) -> zbus::Result<Self> {
        builder.method_timeout(CALL_TIMEOUT).build().await.map(Self)
    }

    async fn connect(address: Option<String>, session_bus: Option<&str>) -> zbus::Result<Self> {
        let inherited = std::env::var("AT_SPI_BUS_ADDRESS").ok();
        let address = match (address, inherited) {
            (Some(address), _) => address,
            (None, Some(inherited)) if session_bus.is_none() => inherited,
            (None, _) => query_address(session_bus).await?,
        };

        Self::open(Builder::address(address.as_str())).await
    }

    async fn call<T: DeserializeOwned + Type>(
        &self,
        (name, path): &Node,
        interface: &str,
        method: &str,
        body: &(impl Serialize + DynamicType),
    ) -> zbus::Result<T> {
        self.0
            .call_method(Some(name.as_str()), path, Some(interface), method, body)
            .await?
            .body()
            .deserialize()
    }

    async fn property(&self, node: &Node, name: &str) -> zbus::Result<OwnedVariant> {
        self.call(node, "org.freedesktop.DBus.Properties", "Get", &(ACCESSIBLE, name))
            .await
    }

    async fn name(&self, node: &Node) -> zbus::Result<String> {
        self.property(node, "Name").await?.try_into()
    }

    async fn children(&self, node: &Node) -> zbus::Result<Vec<Node>> {
        match self.property(node, "ChildCount").await?.try_into()? {
            1..=MAX_CHILDREN => self.call(node, ACCESSIBLE, "GetChildren", &()).await,
            _ => Ok(Vec::new()),
        }
    }

    /// An element that has no position gets all zeros.
    async fn bounds(&self, node: &Node) -> [i32; 4] {
        let extents: zbus::Result<(i32, i32, i32, i32)> = self
            .call(node, "org.a11y.atspi.Component", "GetExtents", &(SCREEN_COORDINATES,))
            .await;
        extents.unwrap_or_default().into()
    }

    async fn walk_app(
        &self,
        app: Node,
        filter: ElementFilter<'_>,
        visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
    ) -> zbus::Result<ControlFlow<()>> {
        let app_name = self.name(&app).await?;
        if !contains_ignoring_case(&app_name, filter.app) {
            return Ok(ControlFlow::Continue(()));
        }

        let daemon = ("org.freedesktop.DBus".to_owned(), "/org/freedesktop/DBus".try_into()?);
        let process_id = self
            .call(&daemon, &daemon.0, "GetConnectionUnixProcessID", &(app.0.as_str(),))
            .await?;

        let mut stack = Vec::new();
        for window in self.children(&app).await?.into_iter().rev() {
            if self
                .name(&window)
                .await
                .is_ok_and(|title| contains_ignoring_case(&title, filter.window))
            {
                stack.push(window);
            }
        }

        let mut seen = HashSet::new();
        while seen.len() < MAX_ELEMENTS
            && let Some(node) = stack.pop()
        {
            if !seen.insert(node.clone()) {
                continue;
            }

            match self.element(&node, &app_name, process_id).await {
                Ok(element) => {
                    if visit(element).is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                // The element has gone, but its program answers.
                Err(zbus::Error::MethodError(..)) => continue,
                Err(error) => return Err(error),
            }

            stack.extend(self.children(&node).await.unwrap_or_default().into_iter().rev());
            stack.drain(..stack.len().saturating_sub(MAX_ELEMENTS));
        }

        Ok(ControlFlow::Continue(()))
    }

    async fn element(&self, node: &Node, app_name: &str, process_id: u32) -> zbus::Result<Element> {
        let state_words: Vec<u32> = self.call(node, ACCESSIBLE, "GetState", &()).await?;
        let states = state_words.first().copied().unwrap_or(0);

        Ok(Element {
            name: self.name(node).await?,
            role: self.call(node, ACCESSIBLE, "GetRoleName", &()).await?,
            bounds: if states & SHOWING == 0 {
                [0; 4]
            } else {
                self.bounds(node).await
            },
            app_name: app_name.to_owned(),
            process_id,
            native_id: format!("{}{}", node.0, node.1.as_str()),
            is_enabled: states & SENSITIVE != 0,
        })
    }
}
