//! `farhand-host mcp`: serves MCP on standard input and output.

use farhand_actions::mcp;
use farhand_cli::Failure;
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;
use farhand_system::ShutdownSignals;

use super::local::local_automation;
use crate::state::settings::Way;
use crate::ways_in::mcp::LocalTools;

pub async fn execute(allow: Option<Permissions>, is_read_only: bool, options: mcp::Options) -> Result<(), Failure> {
    let mut signals = ShutdownSignals::catch()?;
    let allowed = allow.unwrap_or(Permissions::all());
    let permissions = if is_read_only { mcp::read_only(allowed) } else { allowed };

    let caller = local_automation(None)
        .for_way(Way::Mcp)
        .new_caller(FileAccess::Anywhere)
        .with_origin("MCP");
    tokio::select! {
        result = mcp::serve_stdio_with(LocalTools::new(&caller, permissions), options) => result,
        () = signals.next() => Ok(()),
    }
}
