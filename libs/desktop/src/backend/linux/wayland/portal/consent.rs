//! Asks the user, through the portal, to share the screen and optionally input. Has the portal remember the answer.

use std::os::fd::OwnedFd;
use std::time::Duration;

use ashpd::desktop::remote_desktop::{DeviceType, RemoteDesktop, SelectDevicesOptions};
use ashpd::desktop::screencast::{CursorMode, Screencast, SelectSourcesOptions, SourceType, Stream};
use ashpd::desktop::{PersistMode, ResponseError, Session};
use async_io::{Timer, block_on};
use farhand_system::{Home, Store};
use futures_util::future::{Either, select};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::common::shared_capture::Output;

const CALL_TIMEOUT: Duration = Duration::from_secs(30);
/// How long the user has to answer the dialog.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(120);
const PERSIST_MODE: PersistMode = PersistMode::ExplicitlyRevoked;
const INSTALL_REMEDY: &str =
    "install and start xdg-desktop-portal and its part for your desktop, such as xdg-desktop-portal-gnome";

/// The restore tokens with which the portal finds an earlier answer. Each works once, and is then replaced.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Tokens {
    screen: Option<String>,
    screen_and_input: Option<String>,
}

enum SessionKind {
    Screen(Session<Screencast>),
    ScreenAndInput(RemoteDesktop, Session<RemoteDesktop>, DeviceType),
}

/// A portal session that the user has agreed to. It has its own connection to the bus, and ends when that is dropped.
pub struct Grant {
    cast: Screencast,
    kind: SessionKind,
    pub asked_for_input: bool,
    /// Each shared monitor, with the PipeWire node of its stream.
    pub streams: Vec<(u32, Output)>,
    restore_token: Option<String>,
}

impl Grant {
    /// Asks the user, unless the portal remembers an earlier answer, and waits.
    pub fn request(for_input: bool) -> Result<Self, Error> {
        let store = Home::find().map(|home| home.store::<Tokens>("portal.json", 1));
        let tokens = store.as_ref().map(load_tokens).unwrap_or_default();

        let negotiation = std::pin::pin!(Self::negotiate(for_input, tokens));
        let Either::Left((answer, _)) = block_on(select(negotiation, Timer::after(ANSWER_TIMEOUT))) else {
            return Err(declined(
                "nobody has answered the desktop's question whether to share its screen",
            ));
        };
        let grant = answer.map_err(portal_error)?;
        if grant.streams.is_empty() {
            return Err(declined("no monitor was chosen to be shared"));
        }

        if grant.restore_token.is_some() {
            let add_token = |tokens: Option<Tokens>| grant.add_token(tokens.unwrap_or_default());
            if let Err(error) = store.and_then(|store| store.update(add_token)) {
                log::warn!("the desktop will ask again whether to share its screen: {error}");
            }
        }
        Ok(grant)
    }

    fn add_token(&self, mut tokens: Tokens) -> Tokens {
        match self.kind {
            SessionKind::Screen(_) => tokens.screen = self.restore_token.clone(),
            // A refusal of input must not be remembered, or the user could never take it back.
            SessionKind::ScreenAndInput(..) if self.input().is_err() => tokens.screen_and_input = None,
            SessionKind::ScreenAndInput(..) => tokens.screen_and_input = self.restore_token.clone(),
        }
        tokens
    }

    async fn negotiate(for_input: bool, tokens: Tokens) -> Result<Self, ashpd::Error> {
        let bus = zbus::connection::Builder::session()
            .method_timeout(CALL_TIMEOUT)
            .build()
            .await?;
        let cast = Screencast::with_connection(bus.clone()).await?;

        let cursor_modes = cast.available_cursor_modes().await.unwrap_or_default();
        let cursor_mode = [CursorMode::METADATA, CursorMode::HIDDEN]
            .into_iter()
            .find(|&mode| cursor_modes.contains(mode));
        let sources = SelectSourcesOptions::default()
            .set_sources(SourceType::MONITOR)
            .set_multiple(true)
            .set_cursor_mode(cursor_mode);

        match RemoteDesktop::with_connection(bus).await {
            Ok(remote) if for_input => Self::start_with_input(cast, remote, sources, &tokens).await,
            _ => Self::start_screen_only(cast, sources, &tokens, for_input).await,
        }
    }

    async fn start_with_input(
        cast: Screencast,
        remote: RemoteDesktop,
        sources: SelectSourcesOptions,
        tokens: &Tokens,
    ) -> Result<Self, ashpd::Error> {
        let session = remote.create_session(Default::default()).await?;

        let mut devices = SelectDevicesOptions::default().set_devices(DeviceType::KEYBOARD | DeviceType::POINTER);
        if remote.version() >= 2 {
            devices = devices
                .set_persist_mode(PERSIST_MODE)
                .set_restore_token(tokens.screen_and_input.as_deref());
        }
        remote.select_devices(&session, devices).await?.response()?;
        cast.select_sources(&session, sources).await?.response()?;

        let answer = remote.start(&session, None, Default::default()).await?.response()?;
        Ok(Self {
            cast,
            kind: SessionKind::ScreenAndInput(remote, session, answer.devices()),
            asked_for_input: true,
            streams: outputs(answer.streams()),
            restore_token: answer.restore_token().map(str::to_owned),
        })
    }

    async fn start_screen_only(
        cast: Screencast,
        sources: SelectSourcesOptions,
        tokens: &Tokens,
        asked_for_input: bool,
    ) -> Result<Self, ashpd::Error> {
        let session = cast.create_session(Default::default()).await?;

        let sources = sources
            .set_persist_mode(PERSIST_MODE)
            .set_restore_token(tokens.screen.as_deref());
        cast.select_sources(&session, sources).await?.response()?;

        let answer = cast.start(&session, None, Default::default()).await?.response()?;
        Ok(Self {
            cast,
            kind: SessionKind::Screen(session),
            asked_for_input,
            streams: outputs(answer.streams()),
            restore_token: answer.restore_token().map(str::to_owned),
        })
    }

    pub fn open_pipewire(&self) -> Result<OwnedFd, Error> {
        let opened = match &self.kind {
            SessionKind::Screen(session) => block_on(self.cast.open_pipe_wire_remote(session, Default::default())),
            SessionKind::ScreenAndInput(_, session, _) => {
                block_on(self.cast.open_pipe_wire_remote(session, Default::default()))
            }
        };
        opened.map_err(|_| sharing_ended())
    }

    pub fn input(&self) -> Result<(&RemoteDesktop, &Session<RemoteDesktop>), Error> {
        match &self.kind {
            SessionKind::ScreenAndInput(remote, session, devices) if !devices.is_empty() => Ok((remote, session)),
            SessionKind::ScreenAndInput(..) => Err(Error::Declined(
                "the desktop's user has shared the screen, but not the mouse and keyboard; start again and allow \
                 remote interaction, or serve with --allow view"
                    .to_owned(),
            )),
            SessionKind::Screen(_) => Err(Error::Unavailable(
                "this desktop's portal takes no input, as it lacks RemoteDesktop; serve with --allow view".to_owned(),
            )),
        }
    }
}

fn load_tokens(store: &Store<Tokens>) -> Tokens {
    match store.load() {
        Ok(tokens) => tokens.unwrap_or_default(),
        Err(error) => {
            log::warn!("{error}");
            Tokens::default()
        }
    }
}

/// Describes each stream's monitor. One whose position is not reported is placed to the right of the others.
fn outputs(streams: &[Stream]) -> Vec<(u32, Output)> {
    let mut outputs = Vec::new();
    let mut right_edge = 0;

    for (index, stream) in streams.iter().enumerate() {
        let origin: [i32; 2] = stream.position().unwrap_or((right_edge, 0)).into();
        let extent: [i32; 2] = stream.size().unwrap_or_default().into();
        let width = if extent[0] > 0 {
            extent[0]
        } else {
            farhand_codec::MAX_SIDE as i32
        };
        right_edge = right_edge.max(origin[0] + width);

        let output = Output {
            name: format!("monitor-{}", index + 1),
            origin,
            extent,
            is_primary: origin == [0, 0],
        };
        outputs.push((stream.pipe_wire_node_id(), output));
    }
    outputs
}

fn declined(cause: &str) -> Error {
    Error::Declined(format!(
        "{cause}; start again, and choose Share in the desktop's dialog"
    ))
}

pub fn sharing_ended() -> Error {
    let message =
        "the desktop has stopped sharing its screen, as it does when it is locked; connect again to have it asked anew";
    Error::Unavailable(message.to_owned())
}

fn portal_error(error: ashpd::Error) -> Error {
    match error {
        ashpd::Error::Response(ResponseError::Cancelled) => {
            declined("the desktop's user has refused to share the screen")
        }
        ashpd::Error::Response(_) => Error::Unavailable(
            "the desktop's portal has failed to share the screen; unlock the desktop, and check that PipeWire is running"
                .to_owned(),
        ),
        cause => Error::Unavailable(format!(
            "this Wayland desktop has no portal that shares its screen ({cause}); {INSTALL_REMEDY}"
        )),
    }
}
