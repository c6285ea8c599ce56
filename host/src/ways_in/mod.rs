//! The ways by which callers reach the host. Each asks `access`, and then hands the caller to `session` or
//! `automation`.
//!
//! `running_host`, `status` and `diagnosis` describe the running host, for the API and the control socket.

pub mod api;
pub mod autocontrol;
pub mod control_socket;
pub mod diagnosis;
pub mod fleet;
pub mod job_commands;
pub mod jobs;
pub mod listener;
pub mod mcp;
pub mod plan_servers;
pub mod running_host;
pub mod signaling;
pub mod status;
pub mod ui;
