//! `farhand-host viewers` and `say`: orders for the host that is running. Each is a line of JSON, and so is its answer.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Door, Home};
use farhand_protocol::Permissions;
use farhand_protocol::message::MAX_CHAT;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use crate::jobs::Scheduler;
use crate::roster::Roster;

const MAX_LINE: u64 = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Subcommand, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ViewersCommand {
    /// List them, each with its number and what it may do
    List,
    /// Change what one may do, from now until it leaves
    Allow {
        /// Its number, as listed
        viewer: u64,
        /// Its permissions, as in view,input
        #[arg(value_name = "LIST")]
        permissions: Permissions,
    },
    /// End one's session
    Disconnect {
        /// Its number, as listed
        viewer: u64,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    Viewers(ViewersCommand),
    Say(String),
    ReloadJobs,
}

/// What to print, or why not.
type Answer = Result<String, String>;

pub async fn give(home: &Home, order: Order) -> Result<(), Failure> {
    let ask = async {
        let mut stream = Door::knock(home).await?;
        write_line(&mut stream, &order).await?;
        read_line::<Answer>(&mut stream).await
    };
    let answer =
        tokio::time::timeout(PATIENCE, ask).await.unwrap_or_else(|late| Err(late.into())).map_err(|cause| {
            log::debug!("{cause}");
            Exit::Unreachable
                .because("no host answers here; start `farhand-host serve`, as this user and with this FARHAND_HOME")
        })?;
    Ok(write!(io::stdout(), "{}", answer.map_err(|why| Exit::Failed.because(why))?)?)
}

/// A host that cannot take orders still serves.
pub async fn take(door: io::Result<Door>, roster: Arc<Roster>, jobs: Option<Arc<Scheduler>>) {
    let complain = |cause: &io::Error| {
        log::warn!("this host runs no jobs, and `farhand-host viewers` and `say` will not reach it: {cause}")
    };
    let Ok(door) = door.inspect_err(complain) else { return };
    loop {
        let Ok(mut stream) = door.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (roster, jobs) = (roster.clone(), jobs.clone());
        tokio::spawn(tokio::time::timeout(PATIENCE, async move {
            let unknown = |_| "the running host does not know this command; start it again".to_owned();
            let answer =
                read_line(&mut stream).await.map_err(unknown).and_then(|order| obey(&roster, jobs.as_ref(), order));
            write_line(&mut stream, &answer).await
        }));
    }
}

fn obey(roster: &Roster, jobs: Option<&Arc<Scheduler>>, order: Order) -> Answer {
    match order {
        Order::Viewers(ViewersCommand::List) => return Ok(roster.list()),
        Order::Viewers(ViewersCommand::Allow { viewer, permissions }) => roster.allow(viewer, permissions)?,
        Order::Viewers(ViewersCommand::Disconnect { viewer }) => roster.dismiss(viewer)?,
        Order::Say(text) if text.len() > MAX_CHAT => {
            return Err(format!("a line of chat has at most {MAX_CHAT} bytes; split it"));
        }
        Order::Say(text) if roster.say(None, &text) == 0 => {
            return Err("no viewer has a window open to read it".to_owned());
        }
        Order::Say(_) => {}
        Order::ReloadJobs => jobs.map_or(Ok(()), Scheduler::reload)?,
    }
    Ok(String::new())
}

async fn write_line(stream: &mut (impl AsyncWrite + Unpin), value: &impl Serialize) -> io::Result<()> {
    stream.write_all((serde_json::to_string(value)? + "\n").as_bytes()).await
}

async fn read_line<T: serde::de::DeserializeOwned>(stream: impl AsyncRead + Unpin) -> io::Result<T> {
    let mut line = String::new();
    BufReader::new(stream.take(MAX_LINE)).read_line(&mut line).await?;
    Ok(serde_json::from_str(&line)?)
}
