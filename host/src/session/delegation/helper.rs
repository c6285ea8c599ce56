//! The helper's end of the relays. It runs the ordinary owners of the channels, as the session's user.

use std::sync::Arc;

use farhand_desktop::seat::OpenedStream;
use farhand_protocol::message::{Channel, Shell};
use farhand_protocol::{Connection, Permissions, Pipe, Piped, Reason, transport};
use farhand_system::Home;

use super::messages::{AuditRow, Job, PlanOrder, Purpose};
use super::shell::serve_program;
use crate::access::Grant;
use crate::automation::Automation;
use crate::session::channels::{PipeOwner, PipeTask, PlanChannel, PlanOwner, SoundChannel, SoundOwner, serve_files};
use crate::session::context::{ConnectedViewer, SessionContext};
use crate::state::audit::AuditRecorder;

/// The most characters of a row's detail that are passed on. The log keeps fewer.
const MAX_DETAIL: usize = 2000;

/// Serves one connection from the network process, until that ends.
pub async fn serve_in_helper((purpose, stream): OpenedStream, automation: Arc<Automation>, home: Home) {
    let Ok(purpose) = serde_json::from_str::<Purpose>(&purpose) else {
        return log::warn!(
            "the service is of another release; have an administrator run `farhand-host service restart`"
        );
    };
    let mut connection = transport::local_host(stream, &purpose.capabilities);

    let files_root = purpose
        .files_root
        .unwrap_or_else(|| home.default_files_root().to_owned());
    let mut context = SessionContext::new(automation, &home, files_root);
    context.shares = purpose.shares.into_iter().map(Into::into).collect();
    context.mic_output = purpose.mic_output;
    let context = Arc::new(context);

    let rows = connection.sender();
    let recorder = AuditRecorder::elsewhere(move |kind, detail| {
        let _ = rows.send(&AuditRow {
            kind: kind.to_owned(),
            detail: format!("{detail:.MAX_DETAIL$}"),
        });
    });
    let viewer = ConnectedViewer {
        number: purpose.viewer_number,
        name: purpose.viewer_name,
        grant: Grant::new(no_permissions(), Default::default()),
        recorder,
    };

    let result = match purpose.job {
        Job::Files => {
            serve_pipes(
                PipeOwner::new(&context, &connection, &viewer, serve_files),
                &mut connection,
            )
            .await
        }
        Job::Shell => {
            serve_pipes(
                PipeOwner::new(&context, &connection, &viewer, serve_shell),
                &mut connection,
            )
            .await
        }
        Job::Plans => serve_plans(&mut connection, context, &viewer).await,
        Job::Sound => serve_sound(&mut connection, &context).await,
    };
    if let Err(reason) = result {
        log::warn!("{viewer}: {reason}");
    }
}

fn no_permissions() -> Permissions {
    Permissions::from_iter([])
}

fn serve_shell(pipe: Pipe<Shell>, context: Arc<SessionContext>, _: ConnectedViewer) -> PipeTask {
    Box::pin(async move { serve_program(pipe, &*context.desktop).await })
}

async fn serve_pipes<M: Piped>(mut owner: PipeOwner<M>, connection: &mut Connection) -> Result<(), Reason> {
    while let Ok(message) = connection.recv().await {
        owner.handle(message)?;
    }

    owner.finish().await;
    Ok(())
}

async fn serve_plans(
    connection: &mut Connection,
    context: Arc<SessionContext>,
    viewer: &ConnectedViewer,
) -> Result<(), Reason> {
    let mut plans = PlanOwner::new(context, connection, viewer.clone());
    let served = async {
        while let Ok(message) = connection.recv().await {
            let PlanOrder { request, permissions } = message.decode()?;
            viewer.grant.set_permissions(permissions);
            match request {
                Some(request) => plans.handle(request, permissions)?,
                None => plans.cancel(),
            }
        }
        Ok(())
    };
    let result = served.await;

    // From now on, nothing would tell the viewer's background tasks if its access were withdrawn. So they end.
    viewer.grant.set_permissions(no_permissions());
    if let Some(thread) = plans.stop() {
        let _ = thread.await;
    }
    result
}

async fn serve_sound(connection: &mut Connection, context: &Arc<SessionContext>) -> Result<(), Reason> {
    let mut sound = SoundOwner::new(context, connection);
    while let Ok(message) = connection.recv().await {
        if message.channel == Channel::Mic {
            sound.handle_mic(message.decode()?)?;
        } else {
            sound.handle(message.decode()?)?;
        }
    }
    Ok(())
}
