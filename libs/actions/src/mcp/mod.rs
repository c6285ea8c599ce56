//! Serves commands as the tools of an MCP server. The host serves its own, and the viewer those of a remote host.
//!
//! A tool call that fails has its message as text. If the kind is known, the result also has the structured content
//! `{"error": …, "error_kind": …}`.

mod compact;
mod confirm;
mod picture;
mod prompts;
mod resources;
mod results;
mod server;
mod tools;
mod verbatim;

use std::sync::Arc;

use farhand_cli::{Exit, Failure};
use rmcp::{ServerHandler, ServiceExt};
pub use server::Options;
use server::Server;
pub use tools::{Tools, read_only};

/// Serves `tools` on standard input and output, until the input ends.
pub async fn serve_stdio(tools: impl Tools) -> Result<(), Failure> {
    serve_stdio_with(tools, Options::default()).await
}

/// Like [`serve_stdio`], with the options of the command line.
pub async fn serve_stdio_with(tools: impl Tools, options: Options) -> Result<(), Failure> {
    let started = Server::new(Arc::new(tools), options)
        .serve(rmcp::transport::stdio())
        .await;
    let service = started.map_err(|cause| {
        Exit::Failed.because(format_args!(
            "no MCP session began ({cause}); let an MCP client start this command"
        ))
    })?;

    service.waiting().await?;
    Ok(())
}

/// Makes the server, for any transport of `rmcp`.
pub fn server<T: Tools>(tools: Arc<T>) -> impl ServerHandler + use<T> {
    Server::new(tools, Options::default())
}
