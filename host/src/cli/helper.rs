//! The helper that the system service's broker starts in a session, as that session's user.

use std::sync::Arc;

use farhand_cli::Failure;
use farhand_desktop::seat;
use farhand_plugins::Catalog;
use farhand_system::Home;
use tokio::task::JoinSet;

use crate::access::SessionRegistry;
use crate::automation::{Automation, background};
use crate::session::serve_in_helper;
use crate::state::audit::Audit;
use crate::state::settings::Way;
use crate::support::Console;
use crate::support::server::{join_all_within, runtime};
use crate::ways_in::listener::STOP_TIMEOUT;
use crate::ways_in::ui;

/// Serves the network process until the session leaves the screen.
pub fn execute() -> Result<(), Failure> {
    let runtime = runtime()?;
    let (desktop, mut streams) = seat::start_helper(runtime.handle())?;
    let sessions = SessionRegistry::new(Console::new(std::io::stderr()));
    let home = Home::find()?;

    // The commands that open another way in are left out, because the tray would not show who has come in by it.
    let mut commands = farhand_plugins::registry();
    background::register(&mut commands);
    let catalog = Catalog::new(&home, desktop.clone(), &commands);
    commands.provide(Arc::new(catalog));

    // Rows for the audit log go to the network process.
    let automation = Automation::new(
        commands,
        desktop,
        Some(home.clone()),
        sessions.clone(),
        Audit::start(None),
    );
    let automation = automation.for_remote_callers().for_way(Way::Viewers);

    runtime.block_on(async {
        let tray = tokio::spawn(ui::show_system_tray(sessions));
        let mut connections = JoinSet::new();
        while let Some(stream) = streams.recv().await {
            while connections.try_join_next().is_some() {}
            connections.spawn(serve_in_helper(stream, automation.clone(), home.clone()));
        }

        tray.abort();
        join_all_within(&mut connections, STOP_TIMEOUT).await;
    });

    automation.tasks.stop_all();
    runtime.shutdown_timeout(STOP_TIMEOUT);
    Ok(())
}
