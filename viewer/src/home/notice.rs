//! What the home screen says of a trouble: its cause and its remedy, for someone who has no terminal.

use std::fmt::Display;

use farhand_actions::terminal::Failure;
use farhand_protocol::rendezvous::{Refusal, SignalError};
use farhand_protocol::transport::ConnectError;
use farhand_protocol::{Ended, Reason, printable};
use farhand_ui::{Tone, Translator, phrase};

use crate::client::Trouble;

pub struct Advice {
    pub tone: Tone,
    pub text: String,
}

impl Advice {
    pub fn new(tone: Tone, text: impl Into<String>) -> Self {
        Self {
            tone,
            text: text.into(),
        }
    }
}

/// A line that was meant for a terminal.
pub fn sentence(text: impl Display) -> String {
    let mut text = format!("{:.600}", printable(&text.to_string()));
    // A path or an address keeps its case.
    if text
        .split(' ')
        .next()
        .is_some_and(|word| word.chars().all(char::is_alphabetic))
    {
        text.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    }
    text + "."
}

pub fn on_trouble(tr: Translator, host: &str, trouble: Trouble) -> Advice {
    let text = match &trouble {
        Trouble::Unreachable(error) => unreachable(error),
        Trouble::Ended(Ended::ByPeer(Reason::TooManyGuesses { retry_after_s })) => {
            let values: &[(_, &dyn Display)] = &[("seconds", retry_after_s)];
            return Advice::new(
                Tone::Bad,
                tr.fill("Too many wrong tries. Wait {seconds} s, then try again.", values),
            );
        }
        Trouble::Ended(ended) => ending(ended),
        Trouble::WrongTotp => Some(phrase(
            "The token or the time-based code is wrong. Try the next time-based code.",
        )),
        _ => None,
    };

    let plain =
        || tr.fill("Something went wrong with {host}.", &[("host", &host)]) + "\n" + &sentence(Failure::from(trouble));
    Advice::new(
        Tone::Bad,
        text.map_or_else(plain, |text| tr.fill(text, &[("host", &host)])),
    )
}

pub fn after_session(tr: Translator, host: &str, ended: Result<Ended, Failure>) -> Advice {
    match ended {
        Ok(Ended::Here(Reason::Goodbye)) => Advice::new(
            Tone::Info,
            tr.fill("You have disconnected from {host}.", &[("host", &host)]),
        ),
        Ok(ended) => Advice {
            tone: Tone::Warning,
            ..on_trouble(tr, host, ended.into())
        },
        Err(failure) => on_trouble(tr, host, failure.into()),
    }
}

fn unreachable(error: &ConnectError) -> Option<&'static str> {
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

fn ending(ended: &Ended) -> Option<&'static str> {
    let Some(reason) = ended.reason().filter(|_| !ended.is_breakdown()) else {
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
