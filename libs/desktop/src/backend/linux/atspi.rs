//! Programs' interfaces, read over the accessibility bus (AT-SPI 2).

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use zbus::connection::Builder;
use zbus::{Connection, DynamicType, OwnedObjectPath, OwnedVariant, Type};

use crate::{Element, ElementFilter, Error};

const ACCESSIBLE: &str = "org.a11y.atspi.Accessible";
/// A program that is stuck is passed over after this long.
const PATIENCE: Duration = Duration::from_secs(2);
/// The most elements that are looked at in one program, and the most children of one: a spreadsheet claims billions.
const MAX_VISITS: usize = 20_000;
const MAX_CHILDREN: i32 = 5_000;
/// Bits of the first word of an element's states.
const SENSITIVE: u32 = 1 << 24;
const SHOWING: u32 = 1 << 25;
const SCREEN_COORDINATES: u32 = 0;

/// A program's name on the bus, and an object's path in it.
type Node = (String, OwnedObjectPath);

/// Shows each element to `visit`, parents first, until that breaks. `address` is the bus's, if the display knows it.
/// Otherwise it is asked of `session_bus`, or else of the session of this process.
pub fn walk(
    address: Option<String>,
    session_bus: Option<&str>,
    within: ElementFilter<'_>,
    visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
) -> Result<(), Error> {
    let walk = async {
        let bus = Bus::connect(address, session_bus).await?;
        let root = (
            "org.a11y.atspi.Registry".to_owned(),
            "/org/a11y/atspi/accessible/root".try_into()?,
        );
        for app in bus.call::<Vec<Node>>(&root, ACCESSIBLE, "GetChildren", &()).await? {
            // One that has gone, or does not answer, hides no other.
            if bus.walk_app(app, within, visit).await.is_ok_and(|flow| flow.is_break()) {
                break;
            }
        }
        Ok(())
    };

    futures_executor::block_on(walk).map_err(|cause: zbus::Error| Error::NoAccessibility(cause.to_string()))
}

/// The address of the accessibility bus, which is started if it is not running.
pub async fn ask_address(session_bus: Option<&str>) -> zbus::Result<String> {
    let session = Bus::open(session_bus.map_or_else(Builder::session, Builder::address)).await?;
    let launcher = ("org.a11y.Bus".to_owned(), "/org/a11y/bus".try_into()?);
    session.call(&launcher, "org.a11y.Bus", "GetAddress", &()).await
}

fn has(text: &str, part: &str) -> bool {
    text.to_lowercase().contains(&part.to_lowercase())
}

struct Bus(Connection);

impl Bus {
    async fn open(builder: Builder<'_>) -> zbus::Result<Self> {
        builder.method_timeout(PATIENCE).build().await.map(Self)
    }

    async fn connect(address: Option<String>, session_bus: Option<&str>) -> zbus::Result<Self> {
        let inherited = || {
            std::env::var("AT_SPI_BUS_ADDRESS")
                .ok()
                .filter(|_| session_bus.is_none())
        };
        let address = match address.or_else(inherited) {
            Some(address) => address,
            None => ask_address(session_bus).await?,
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

    async fn walk_app(
        &self,
        app: Node,
        within: ElementFilter<'_>,
        visit: &mut dyn FnMut(Element) -> ControlFlow<()>,
    ) -> zbus::Result<ControlFlow<()>> {
        let app_name = self.name(&app).await?;
        let mut stack = Vec::new();
        let mut seen = HashSet::new();
        if !has(&app_name, within.app) {
            return Ok(ControlFlow::Continue(()));
        }

        let daemon = ("org.freedesktop.DBus".to_owned(), "/org/freedesktop/DBus".try_into()?);
        let process_id = self
            .call(&daemon, &daemon.0, "GetConnectionUnixProcessID", &(app.0.as_str(),))
            .await?;
        for window in self.children(&app).await?.into_iter().rev() {
            if self.name(&window).await.is_ok_and(|title| has(&title, within.window)) {
                stack.push(window);
            }
        }

        while let Some(node) = stack.pop().filter(|_| seen.len() < MAX_VISITS) {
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
            stack.drain(..stack.len().saturating_sub(MAX_VISITS));
        }

        Ok(ControlFlow::Continue(()))
    }

    async fn element(&self, node: &Node, app_name: &str, process_id: u32) -> zbus::Result<Element> {
        let states = self
            .call::<Vec<u32>>(node, ACCESSIBLE, "GetState", &())
            .await?
            .first()
            .copied()
            .unwrap_or(0);

        let extents =
            self.call::<(i32, i32, i32, i32)>(node, "org.a11y.atspi.Component", "GetExtents", &(SCREEN_COORDINATES,));
        Ok(Element {
            name: self.name(node).await?,
            role: self.call(node, ACCESSIBLE, "GetRoleName", &()).await?,
            bounds: if states & SHOWING == 0 {
                [0; 4]
            } else {
                extents.await.unwrap_or_default().into()
            },
            app_name: app_name.to_owned(),
            process_id,
            native_id: format!("{}{}", node.0, node.1.as_str()),
            is_enabled: states & SENSITIVE != 0,
        })
    }
}
