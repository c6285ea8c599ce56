//! Asks the user for secrets on standard input.

use std::io::{self, BufRead, IsTerminal, Read};

use farhand_cli::{Exit, Failure};
use farhand_client::{Factor, SecretRequest};
use farhand_protocol::{Secret, SecretKind};

use super::variable_for;

const MAX_LINE_BYTES: u64 = 4096;

/// Reads one line. At a terminal a token is hidden, but a code is not, since it is about to be spent.
pub fn ask(request: &SecretRequest) -> io::Result<Option<Secret>> {
    let is_terminal = io::stdin().is_terminal();
    if is_terminal {
        eprint!("{}", question(request));
    }

    let is_token = request.missing == Factor::Secret && request.kind != SecretKind::Code;
    let mut line = String::new();
    if is_terminal && is_token {
        line = rpassword::read_password().unwrap_or_default();
    } else {
        io::stdin().lock().take(MAX_LINE_BYTES).read_line(&mut line)?;
    }
    Ok(Secret::new(&line))
}

/// Asks on the terminal, and leaves standard input alone. Without a terminal, the error names the variable to set.
pub fn ask_on_terminal(request: &SecretRequest) -> io::Result<Option<Secret>> {
    match rpassword::prompt_password(question(request)) {
        Ok(line) => Ok(Secret::new(&line)),
        Err(_) => Err(io::Error::new(
            io::ErrorKind::NotConnected,
            variable_for(request.missing),
        )),
    }
}

/// The failure for a prompt that read an empty line, or none.
pub fn unanswered(request: &SecretRequest) -> Failure {
    Exit::Refused.because(format_args!(
        "host {} asks for its {}; set {}, or give it on standard input",
        request.host,
        secret_name(request),
        variable_for(request.missing)
    ))
}

fn question(request: &SecretRequest) -> String {
    let refusal = request
        .fleet_refusal
        .as_ref()
        .filter(|_| request.missing == Factor::Secret);
    let refusal = refusal.map(|refusal| format!("Not admitted without a secret: {refusal}.\n"));
    format!(
        "{}The {} of host {}: ",
        refusal.unwrap_or_default(),
        secret_name(request),
        request.host
    )
}

fn secret_name(request: &SecretRequest) -> &'static str {
    match request.missing {
        Factor::Totp => "time-based code",
        Factor::Secret if request.kind == SecretKind::Code => "code",
        Factor::Secret => "token",
    }
}
