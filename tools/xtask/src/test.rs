//! `cargo xtask test`: installs what the tests need, and runs them.

use crate::process::Run;
use crate::{cargo, debian, python, web};

/// With filters, only the Rust tests whose name has one of them.
pub fn run(filters: &[&str]) -> Result<(), String> {
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        debian::VIRTUAL,
        debian::TEST,
        debian::COMPOSITORS,
        debian::GUEST,
        debian::STORAGE,
    ])?;
    python::install(python::TEST)?;
    web::install_servers()?;
    if let Err(reason) = debian::unpack_kernel(&cargo::target_folder("guest-kernel")?) {
        eprintln!("xtask: there is no kernel for the tests of USB, which will fail: {reason}");
    }
    if let Err(reason) = debian::make_login_layer(&cargo::target_folder("login-layer.tar")?) {
        eprintln!("xtask: there is no login screen for the tests of the system service, which will fail: {reason}");
    }

    cargo::build()?;
    if filters.is_empty() {
        web::test()?;
    }
    cargo::test().args(["--no-fail-fast", "--"]).args(filters).run()
}
