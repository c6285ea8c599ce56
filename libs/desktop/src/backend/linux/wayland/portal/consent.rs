//! Asks the user, through the portal, for the screen and perhaps the mouse and keyboard; and has the answer remembered.

use std::os::fd::OwnedFd;
use std::time::Duration;

use ashpd::desktop::remote_desktop::{DeviceType, RemoteDesktop, SelectDevicesOptions};
use ashpd::desktop::screencast::{CursorMode, Screencast, SelectSourcesOptions, SourceType, Stream};
use ashpd::desktop::{PersistMode, ResponseError, Session};
use async_io::{Timer, block_on};
use farhand_system::Home;
use futures_util::future::{Either, select};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::stage::Output;

/// How long the portal has for a call, and the user for an answer.
const CALL_TIME: Duration = Duration::from_secs(30);
const ANSWER_TIME: Duration = Duration::from_secs(120);
const INSTALL: &str =
    "install and start xdg-desktop-portal and its part for your desktop, such as xdg-desktop-portal-gnome";

/// What lets the portal find an earlier answer. Each is good for one use, and is then replaced.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Tokens {
    screen: Option<String>,
    screen_and_input: Option<String>,
}

enum Kind {
    Screen(Session<Screencast>),
    ScreenAndInput(RemoteDesktop, Session<RemoteDesktop>, DeviceType),
}

/// It has a connection to the bus of its own, and ends with that.
pub struct Grant {
    cast: Screencast,
    kind: Kind,
    pub asked_for_input: bool,
    /// PipeWire's number for each monitor's stream.
    pub streams: Vec<(u32, Output)>,
}

impl Grant {
    pub fn ask(for_input: bool) -> Result<Self, Error> {
        let store = Home::find().map(|home| home.store::<Tokens>("portal.json", 1));
        let tokens = store
            .as_ref()
            .ok()
            .and_then(|store| store.load().inspect_err(|why| log::warn!("{why}")).ok()?);
        let asking = std::pin::pin!(Self::negotiate(for_input, tokens.unwrap_or_default()));
        let (grant, token) = match block_on(select(asking, Timer::after(ANSWER_TIME))) {
            Either::Left((answer, _)) => answer.map_err(explain)?,
            Either::Right(_) => {
                return Err(refused(
                    "nobody has answered the desktop's question whether to share its screen",
                ));
            }
        };

        if grant.streams.is_empty() {
            return Err(refused("no monitor was chosen to be shared"));
        }

        let keep = |tokens: Option<Tokens>| match grant.kind {
            Kind::Screen(_) => Tokens {
                screen: token.clone(),
                ..tokens.unwrap_or_default()
            },
            // A refusal of input is not to be remembered, or it could never be taken back.
            Kind::ScreenAndInput(..) => Tokens {
                screen_and_input: grant.input().ok().and(token.clone()),
                ..tokens.unwrap_or_default()
            },
        };

        if let Some(Err(why)) = token.is_some().then(|| store.and_then(|store| store.update(keep))) {
            log::warn!("the desktop will ask again whether to share its screen: {why}");
        }
        Ok(grant)
    }

    async fn negotiate(asked_for_input: bool, tokens: Tokens) -> Result<(Self, Option<String>), ashpd::Error> {
        const REMEMBER: PersistMode = PersistMode::ExplicitlyRevoked;

        let bus = zbus::connection::Builder::session()
            .method_timeout(CALL_TIME)
            .build()
            .await?;
        let cast = Screencast::with_connection(bus.clone()).await?;
        let cursors = cast.available_cursor_modes().await.unwrap_or_default();
        let cursor = [CursorMode::METADATA, CursorMode::HIDDEN]
            .into_iter()
            .find(|&mode| cursors.contains(mode));
        let sources = SelectSourcesOptions::default()
            .set_sources(SourceType::MONITOR)
            .set_multiple(true)
            .set_cursor_mode(cursor);
        let (kind, streams, token) = match RemoteDesktop::with_connection(bus)
            .await
            .ok()
            .filter(|_| asked_for_input)
        {
            Some(remote) => {
                let session = remote.create_session(Default::default()).await?;
                let mut devices =
                    SelectDevicesOptions::default().set_devices(DeviceType::KEYBOARD | DeviceType::POINTER);
                if remote.version() >= 2 {
                    devices = devices
                        .set_persist_mode(REMEMBER)
                        .set_restore_token(tokens.screen_and_input.as_deref());
                }

                remote.select_devices(&session, devices).await?.response()?;
                cast.select_sources(&session, sources).await?.response()?;

                let answer = remote.start(&session, None, Default::default()).await?.response()?;
                let token = answer.restore_token().map(str::to_owned);
                (
                    Kind::ScreenAndInput(remote, session, answer.devices()),
                    outputs(answer.streams()),
                    token,
                )
            }
            None => {
                let session = cast.create_session(Default::default()).await?;
                let sources = sources
                    .set_persist_mode(REMEMBER)
                    .set_restore_token(tokens.screen.as_deref());
                cast.select_sources(&session, sources).await?.response()?;

                let answer = cast.start(&session, None, Default::default()).await?.response()?;
                (
                    Kind::Screen(session),
                    outputs(answer.streams()),
                    answer.restore_token().map(str::to_owned),
                )
            }
        };

        Ok((
            Self {
                cast,
                kind,
                asked_for_input,
                streams,
            },
            token,
        ))
    }

    pub fn open_pipewire(&self) -> Result<OwnedFd, Error> {
        let opened = match &self.kind {
            Kind::Screen(session) => block_on(self.cast.open_pipe_wire_remote(session, Default::default())),
            Kind::ScreenAndInput(_, session, _) => {
                block_on(self.cast.open_pipe_wire_remote(session, Default::default()))
            }
        };
        opened.map_err(|_| ended())
    }

    pub fn input(&self) -> Result<(&RemoteDesktop, &Session<RemoteDesktop>), Error> {
        match &self.kind {
            Kind::ScreenAndInput(remote, session, devices) if !devices.is_empty() => Ok((remote, session)),
            Kind::ScreenAndInput(..) => Err(Error::Declined(
                "the desktop's user has shared the screen, but not the mouse and keyboard; start again and allow \
                 remote interaction, or serve with --allow view"
                    .to_owned(),
            )),
            Kind::Screen(_) => Err(Error::Unavailable(
                "this desktop's portal takes no input, as it lacks RemoteDesktop; serve with --allow view".to_owned(),
            )),
        }
    }
}

/// A monitor whose place is not told goes to the right of the others.
fn outputs(streams: &[Stream]) -> Vec<(u32, Output)> {
    let mut right = 0;
    let output = |(index, stream): (usize, &Stream)| {
        let origin: [i32; 2] = stream.position().unwrap_or((right, 0)).into();
        let extent: [i32; 2] = stream.size().unwrap_or_default().into();
        right = right.max(
            origin[0]
                + if extent[0] > 0 {
                    extent[0]
                } else {
                    farhand_codec::MAX_SIDE as i32
                },
        );

        let name = format!("monitor-{}", index + 1);
        (
            stream.pipe_wire_node_id(),
            Output {
                name,
                origin,
                extent,
                is_primary: origin == [0, 0],
            },
        )
    };

    streams.iter().enumerate().map(output).collect()
}

fn refused(cause: &str) -> Error {
    Error::Declined(format!(
        "{cause}; start again, and choose Share in the desktop's dialog"
    ))
}

pub fn ended() -> Error {
    let why =
        "the desktop has stopped sharing its screen, as it does when it is locked; connect again to have it asked anew";
    Error::Unavailable(why.to_owned())
}

fn explain(error: ashpd::Error) -> Error {
    match error {
        ashpd::Error::Response(ResponseError::Cancelled) => {
            refused("the desktop's user has refused to share the screen")
        }
        ashpd::Error::Response(_) => Error::Unavailable(
            "the desktop's portal has failed to share the screen; unlock the desktop, and check that PipeWire is running"
                .to_owned(),
        ),
        cause => Error::Unavailable(format!(
            "this Wayland desktop has no portal that shares its screen ({cause}); {INSTALL}"
        )),
    }
}
