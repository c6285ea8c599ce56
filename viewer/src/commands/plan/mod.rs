//! The subcommands that run plans on a host: `run`, `test` and `mcp`.

mod fleet;
mod mcp;
mod pictures;
mod run;
pub mod session;
mod suites;

pub use mcp::serve as serve_mcp;
pub use run::{RunArgs, run};
pub use suites::{SuiteArgs, test};
