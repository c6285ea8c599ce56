//! Asks the user for secrets, on standard input.

use std::io::{self, BufRead, IsTerminal, Read};

use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::{Secret, SecretKind};

const MAX_LINE: u64 = 4096;

/// At a terminal a token is hidden, but a code is not: it is about to be spent.
pub fn secret(host: &str, kind: SecretKind) -> Result<Secret, Failure> {
    let is_code = kind == SecretKind::Code;
    ask(host, if is_code { "code" } else { "token" }, "FARHAND_TOKEN", !is_code)
}

pub fn totp(host: &str) -> Result<Secret, Failure> {
    ask(host, "time-based code", "FARHAND_TOTP", false)
}

fn ask(host: &str, name: &str, variable: &str, is_hidden: bool) -> Result<Secret, Failure> {
    let is_terminal = io::stdin().is_terminal();
    let mut line = String::new();
    if is_terminal {
        eprint!("The {name} of host {host}: ");
    }

    if is_terminal && is_hidden {
        line = rpassword::read_password().unwrap_or_default();
    } else {
        io::stdin().lock().take(MAX_LINE).read_line(&mut line)?;
    }

    let missing = || {
        Exit::Refused.because(format_args!(
            "host {host} asks for its {name}; set {variable}, or give it on standard input"
        ))
    };
    Secret::new(&line).ok_or_else(missing)
}
