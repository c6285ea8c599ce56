//! Asks the user for the secret.

use std::io::{self, BufRead, IsTerminal, Read};

use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::{HostId, Secret, SecretKind};

const MAX_LINE: u64 = 4096;

/// Reads a line of standard input. At a terminal a token is hidden, but a code is not: it is about to be spent.
pub fn ask(id: HostId, kind: SecretKind) -> Result<Secret, Failure> {
    let name = if kind == SecretKind::Code { "code" } else { "token" };
    let is_terminal = io::stdin().is_terminal();
    if is_terminal {
        eprint!("The {name} of host {id:#}: ");
    }
    let mut line = String::new();
    if is_terminal && kind != SecretKind::Code {
        line = rpassword::read_password().unwrap_or_default();
    } else {
        io::stdin().lock().take(MAX_LINE).read_line(&mut line)?;
    }
    Secret::new(&line).ok_or_else(|| {
        Exit::Refused
            .because(format_args!("host {id:#} asks for its {name}; set FARHAND_TOKEN, or give it on standard input"))
    })
}
