//! Asks the user for secrets, on standard input.

use std::io::{self, BufRead, IsTerminal, Read};

use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::{HostId, Secret, SecretKind};

const MAX_LINE: u64 = 4096;

/// At a terminal a token is hidden, but a code is not: it is about to be spent.
pub fn secret(id: HostId, kind: SecretKind) -> Result<Secret, Failure> {
    let is_code = kind == SecretKind::Code;
    ask(id, if is_code { "code" } else { "token" }, "FARHAND_TOKEN", !is_code)
}

pub fn totp(id: HostId) -> Result<Secret, Failure> {
    ask(id, "time-based code", "FARHAND_TOTP", false)
}

fn ask(id: HostId, name: &str, variable: &str, is_hidden: bool) -> Result<Secret, Failure> {
    let (is_terminal, mut line) = (io::stdin().is_terminal(), String::new());
    if is_terminal {
        eprint!("The {name} of host {id:#}: ");
    }
    if is_terminal && is_hidden {
        line = rpassword::read_password().unwrap_or_default();
    } else {
        io::stdin().lock().take(MAX_LINE).read_line(&mut line)?;
    }
    let missing = || {
        Exit::Refused
            .because(format_args!("host {id:#} asks for its {name}; set {variable}, or give it on standard input"))
    };
    Secret::new(&line).ok_or_else(missing)
}
