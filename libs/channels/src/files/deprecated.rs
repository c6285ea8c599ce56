//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

use std::path::PathBuf;

use farhand_protocol::Pipe;
use farhand_protocol::message::Files;

use super::{Transfer, serve_and_report};
use crate::Error;

/// The old name of [`serve_and_report`].
#[deprecated(note = "use `serve_and_report`")]
pub async fn serve_and_tell(
    pipe: Pipe<Files>,
    root: PathBuf,
    who: String,
    tell: impl Fn(&Transfer),
) -> Result<(), Error> {
    serve_and_report(pipe, root, who, tell).await
}
