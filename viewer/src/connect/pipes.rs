//! Runs a job that needs only the pipes of one channel, and runs it again if its session breaks and is resumed.

use std::time::Duration;

use farhand_actions::terminal::{Exit, Failure};
use farhand_channels::Error;
use farhand_desktop::Interruptions;
use farhand_protocol::{Connection, Piped, Pipes, Reason};

use super::{Client, WayBack, failure};

/// How long a job and its session each wait for the other's last word.
const LAST_WORD: Duration = Duration::from_millis(500);

/// `None` if the user has interrupted it.
pub async fn with_pipes<M: Piped, T>(
    mut client: Client,
    mut job: impl AsyncFnMut(&Pipes<M>) -> Result<T, Error>,
) -> Result<Option<T>, Failure> {
    client.directory.prefers_tls = true;

    let (mut session, mut way_back) = WayBack::connect(client, M::CHANNEL).await?;
    let mut interruptions = Interruptions::catch()?;
    loop {
        let connection = &mut session.connection;
        let mut reason = Reason::Goodbye;
        let pipes = Pipes::new(connection);
        let outcome = tokio::select! {
            outcome = run(connection, &pipes, job(&pipes), &mut reason) => Some(outcome),
            () = interruptions.next() => None,
        };
        let ended = connection.close(reason).await;
        match outcome {
            Some(Err(Error::Closed(_))) if way_back.may_resume(&ended) => log::warn!("reconnecting: {ended}"),
            Some(Err(Error::Closed(_))) if ended.reason() == Some(&Reason::Goodbye) => {
                return Err(Exit::Failed.because("the host has ended this; see its log"));
            }
            Some(Err(Error::Closed(_))) => return Err(failure(ended)),
            Some(Err(Error::Refused(why))) => return Err(Exit::Refused.because(why)),
            other => return Ok(other.transpose()?),
        }

        session = tokio::select! {
            resumed = way_back.resume(ended) => resumed.map_err(failure)?,
            () = interruptions.next() => return Ok(None),
        };
    }
}

/// Sets `reason` if the host has broken the rules.
async fn run<M: Piped, T>(
    connection: &mut Connection,
    pipes: &Pipes<M>,
    job: impl Future<Output = Result<T, Error>>,
    reason: &mut Reason,
) -> Result<T, Error> {
    let feed = async {
        while let Ok(message) = connection.recv().await {
            if let Err(complaint) = pipes.handle(message) {
                *reason = complaint;
                break;
            }
        }
        pipes.close_all();
    };

    tokio::pin!(job, feed);
    tokio::select! {
        result = &mut job => {
            if matches!(result, Err(Error::Closed(_))) {
                let _ = tokio::time::timeout(LAST_WORD, feed).await;
            }
            result
        }
        () = &mut feed => tokio::time::timeout(LAST_WORD, job).await.unwrap_or(Err(farhand_protocol::Closed.into())),
    }
}
