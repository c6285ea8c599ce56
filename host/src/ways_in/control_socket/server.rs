//! Orders for the host that is running, such as `farhand-host viewers`. Each is a line of JSON, and so is its answer.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Door, Home, StoreError};
use farhand_protocol::Permissions;
use farhand_protocol::message::MAX_CHAT;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use crate::api::Host;
use crate::devices::DeviceChange;
use crate::diagnosis::Testimony;
use crate::face::Face;
use crate::jobs::Scheduler;
use crate::status::Status;
use crate::usb_rules::UsbChange;

const MAX_LINE: u64 = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(10);
const OUTDATED: &str = "the running host does not know this command; start it again";

#[derive(clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ViewersCommand {
    /// List them, each with its number and what it may do; also those that are away and may return
    List,
    /// Change what one may do, from now until it leaves
    Allow {
        /// Its number, as listed
        viewer: u64,
        /// Its permissions, as in view,input
        #[arg(value_name = "LIST")]
        permissions: Permissions,
    },
    /// End one's session, so that it cannot return
    Disconnect {
        /// Its number, as listed
        viewer: u64,
    },
    /// Hide the screen from all of them, pass nothing on, and let nobody new in
    Pause,
    /// Go on after a pause
    Resume,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    Viewers(ViewersCommand),
    Say(String),
    /// A change that the command could not save. The host is to obey it all the same.
    ChangeDevice(DeviceChange),
    ChangeUsbRule(UsbChange),
    ReloadJobs,
    ListDuties,
    RemoveDuty(String),
    Status,
    Diagnose,
    /// The stream becomes the line to a window.
    Attend,
}

/// What to print, or why not.
type Answer = Result<String, String>;

/// Prints the answer.
pub async fn give(home: &Home, order: Order) -> Result<(), Failure> {
    Ok(write!(io::stdout(), "{}", exchange(home, order).await?)?)
}

/// Has the running host obey a change of rules that could not be saved, because of `error`.
pub async fn enforce(home: &Home, change: Order, error: StoreError) -> Result<(), Failure> {
    let unchanged = |remark: &str| Exit::Failed.because(format_args!("nothing has changed{remark}: {error}"));
    match exchange(home, change).await {
        Err(failure) if failure.exit() == Exit::Unreachable => Err(unchanged("")),
        Err(failure) if failure.to_string() == OUTDATED => Err(unchanged(", and only stopping the host shuts it out")),
        answer => answer.map(drop),
    }
}

/// For an order whose answer is JSON.
pub async fn ask<T: DeserializeOwned>(home: &Home, order: Order) -> Result<T, Failure> {
    serde_json::from_str(&exchange(home, order).await?).map_err(|_| Exit::Failed.because(OUTDATED))
}

async fn exchange(home: &Home, order: Order) -> Result<String, Failure> {
    let ask = async {
        let mut stream = Door::knock(home).await?;
        write_line(&mut stream, &order).await?;
        read_line::<Answer>(&mut stream).await
    };
    let answer = tokio::time::timeout(PATIENCE, ask)
        .await
        .unwrap_or_else(|late| Err(late.into()))
        .map_err(|cause| {
            log::debug!("{cause}");
            Exit::Unreachable
                .because("no host answers here; start `farhand-host serve`, as this user and with this FARHAND_HOME")
        })?;

    answer.map_err(|why| Exit::Failed.because(why))
}

/// A host that cannot take orders still serves.
pub async fn take(door: io::Result<Door>, host: Host, face: Arc<Face>) {
    let complain = |cause: &io::Error| {
        log::warn!("this host runs no jobs, and commands such as `farhand-host status` will not reach it: {cause}")
    };
    let Ok(door) = door.inspect_err(complain) else { return };
    loop {
        let Ok(mut stream) = door.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };

        let host = host.clone();
        let face = face.clone();
        tokio::spawn(async move {
            let answer = match tokio::time::timeout(PATIENCE, read_line(&mut stream)).await {
                Ok(Ok(Order::Attend)) => return face.attend(stream).await,
                Ok(Ok(order)) => obey(&host, order).await,
                _ => Err(OUTDATED.to_owned()),
            };
            let _ = tokio::time::timeout(PATIENCE, write_line(&mut stream, &answer)).await;
        });
    }
}

async fn obey(host: &Host, order: Order) -> Answer {
    let roster = &host.machine.roster;
    match order {
        Order::Viewers(ViewersCommand::List) => return Ok(roster.list()),
        Order::Viewers(ViewersCommand::Allow { viewer, permissions }) => roster.allow(viewer, permissions)?,
        Order::Viewers(ViewersCommand::Disconnect { viewer }) => roster.dismiss(viewer)?,
        Order::Viewers(ViewersCommand::Pause) => roster.pause(true),
        Order::Viewers(ViewersCommand::Resume) => roster.pause(false),
        Order::Say(text) if text.len() > MAX_CHAT => {
            return Err(format!("a line of chat has at most {MAX_CHAT} bytes; split it"));
        }
        Order::Say(text) if roster.say(None, &text) == 0 => {
            return Err("no viewer has a window open to read it".to_owned());
        }
        Order::Say(_) | Order::Attend => {}
        Order::ChangeDevice(change) => host
            .admission
            .devices
            .enforce(change)
            .inspect_err(|warning| log::warn!("{warning}"))?,
        Order::ChangeUsbRule(change) => host
            .machine
            .usb_rules
            .enforce(change)
            .inspect_err(|warning| log::warn!("{warning}"))?,
        Order::ReloadJobs => host.jobs.as_ref().map_or(Ok(()), Scheduler::reload)?,
        Order::ListDuties => return Ok(json!(host.machine.automation.duties.list()).to_string()),
        Order::RemoveDuty(name) if host.machine.automation.duties.remove(&name) => {}
        Order::RemoveDuty(name) => return Err(format!("there is no `{name}`; `farhand-host job list` shows them")),
        Order::Status => return Ok(json!(Status::of(host)).to_string()),
        Order::Diagnose => return Ok(json!(Testimony::of(host).await).to_string()),
    }

    Ok(String::new())
}

async fn write_line(stream: &mut (impl AsyncWrite + Unpin), value: &impl Serialize) -> io::Result<()> {
    stream
        .write_all((serde_json::to_string(value)? + "\n").as_bytes())
        .await
}

async fn read_line<T: DeserializeOwned>(stream: impl AsyncRead + Unpin) -> io::Result<T> {
    let mut line = String::new();
    BufReader::new(stream.take(MAX_LINE)).read_line(&mut line).await?;
    Ok(serde_json::from_str(&line)?)
}
