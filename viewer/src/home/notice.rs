//! The home screen's notices. They give a failure's cause and remedy in words for someone who has no terminal.

use std::fmt::Display;

use farhand_cli::Failure;
use farhand_client::Error;
use farhand_protocol::rendezvous::{Refusal, SignalError};
use farhand_protocol::transport::ConnectError;
use farhand_protocol::{Ended, Reason, printable};
use farhand_ui::{Tone, Translator, phrase};

use crate::connect;

/// A banner above the list of hosts.
pub struct Notice {
    pub tone: Tone,
    pub text: String,
}

impl Notice {
    pub fn error(text: impl Into<String>) -> Self {
        Self {
            tone: Tone::Bad,
            text: text.into(),
        }
    }

    /// Says how the session with `host` has ended.
    pub fn after_session(tr: Translator, host: &str, ended: Result<Ended, Failure>) -> Self {
        match ended {
            Ok(Ended::Here(Reason::Goodbye)) => Self {
                tone: Tone::Info,
                text: tr.fill("You have disconnected from {host}.", &[("host", &host)]),
            },
            Ok(ended) => Self {
                tone: Tone::Warning,
                text: explain(tr, host, Error::Ended(ended)),
            },
            Err(failure) => Self::error(explain_untranslated(tr, host, failure)),
        }
    }
}

/// Turns a message that was written for a terminal into a sentence.
pub fn to_sentence(message: impl Display) -> String {
    let mut text = format!("{:.600}", printable(&message.to_string()));

    // A path or an address at the start keeps its case.
    let first_word = text.split(' ').next().unwrap_or_default();
    if first_word.chars().all(char::is_alphabetic)
        && let Some(initial) = text.get_mut(..1)
    {
        initial.make_ascii_uppercase();
    }
    text + "."
}

/// Explains why there is no session with `host`.
pub fn explain(tr: Translator, host: &str, error: Error) -> String {
    let template = match &error {
        Error::Ended(Ended::ByPeer(Reason::TooManyGuesses { retry_after_s })) => {
            return tr.fill(
                "Too many wrong tries. Wait {seconds} s, then try again.",
                &[("seconds", retry_after_s)],
            );
        }
        Error::Unreachable(error) => explain_unreachable(error),
        Error::Ended(ended) => explain_ended(ended),
        Error::WrongTokenOrTotp => Some(phrase(
            "The token or the time-based code is wrong. Try the next time-based code.",
        )),
        _ => None,
    };

    match template {
        Some(template) => tr.fill(template, &[("host", &host)]),
        None => explain_untranslated(tr, host, connect::failure(error)),
    }
}

/// Falls back on the terminal's message, for a failure that has no translated explanation.
fn explain_untranslated(tr: Translator, host: &str, failure: Failure) -> String {
    let heading = tr.fill("Something went wrong with {host}.", &[("host", &host)]);
    format!("{heading}\n{}", to_sentence(failure))
}

fn explain_unreachable(error: &ConnectError) -> Option<&'static str> {
    Some(match error {
        ConnectError::Refused { .. } => {
            phrase("Farhand is not running on {host}. Have it started there, and try again.")
        }
        ConnectError::Unreachable { .. } => {
            phrase("{host} cannot be reached. Check the address, and that both computers are on and online.")
        }
        ConnectError::NotFarhand { .. } => {
            phrase("{host} answers, but not as Farhand. Check the address and its port.")
        }
        ConnectError::NotFound { .. } => phrase(
            "{host} is not on this network. Check the ID. To reach it over the internet, set a signaling server in Settings.",
        ),
        ConnectError::Signal {
            cause: SignalError::Refused(Refusal::Offline),
            ..
        } => phrase("{host} is not online. Check the ID, and that Farhand is running there."),
        ConnectError::Signal {
            cause: SignalError::Unreachable { .. },
            ..
        } => phrase("The signaling server cannot be reached. Check your connection, and the server in Settings."),
        _ => return None,
    })
}

fn explain_ended(ended: &Ended) -> Option<&'static str> {
    let Some(reason) = ended.reason().filter(|_| !ended.is_network_failure()) else {
        return Some(phrase(
            "The connection to {host} was lost. Check the network, and that Farhand is running there.",
        ));
    };

    Some(match reason {
        Reason::WrongSecret => {
            phrase("That was not accepted. Check it, or ask for the newest code: each works only once.")
        }
        Reason::Goodbye | Reason::Dismissed => phrase("The person at {host} has ended the session."),
        Reason::HostStopped => phrase("Farhand was stopped on {host}. Connect again once it has been started."),
        Reason::Declined => phrase("The person at {host} has declined. Talk to them before you try again."),
        Reason::Unanswered => phrase("Nobody at {host} has answered. Try again when someone is there."),
        Reason::Paused => phrase("Sharing is paused on {host}. Ask for it to be resumed, and try again."),
        Reason::Revoked | Reason::UnknownDevice => {
            phrase("{host} no longer remembers this device. Connect again with its code.")
        }
        Reason::AddressNotAllowed => phrase("{host} does not admit your network. Ask its owner to allow your address."),
        Reason::NotPermitted { permission } | Reason::Withdrawn { permission } if permission == "view" => {
            phrase("{host} does not let you see its screen. Ask its owner to allow that.")
        }
        Reason::Impostor => {
            phrase("{host} could not prove who it is. Someone may be intercepting: try another network.")
        }
        Reason::Incompatible => {
            phrase("{host} runs a version that does not fit this one. Update the older of the two.")
        }
        Reason::Full => phrase("{host} has as many viewers as it admits. Try again when one has left."),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentence_gets_a_capital_unless_it_starts_with_a_path() {
        assert_eq!(to_sentence("cannot write it"), "Cannot write it.");
        assert_eq!(to_sentence("tags.json is damaged"), "tags.json is damaged.");
    }
}
