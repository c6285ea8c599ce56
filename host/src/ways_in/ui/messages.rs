//! What the host and its window say to each other, each as a line of JSON.

use std::io;

use farhand_protocol::{DeviceId, HostId, Permissions};
use farhand_ui::{Tone, Translator};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncWrite, AsyncWriteExt};

use super::preview::Preview;
use super::reach::Invitation;
use super::words::ANSWERS;
use crate::devices::Device;
use crate::roster::{Answer, Question, Remark, Viewer};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Report {
    Scene(Box<Scene>),
    Preview(Preview),
    Trouble(String),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Scene {
    pub id: HostId,
    /// `None` if the secret is a token.
    pub code: Option<String>,
    pub invitation: Invitation,
    pub asks: bool,
    pub is_paused: bool,
    /// Whether anyone sees the screen, or is about to. It is true by the time that a used code has been replaced.
    pub is_watched: bool,
    pub viewers: Vec<Viewer>,
    pub chat: Vec<Remark>,
    pub question: Option<Question>,
    pub devices: Result<Vec<Device>, String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Wish {
    Answer {
        question: u64,
        answer: Answer,
    },
    Allow {
        viewer: u64,
        permissions: Permissions,
        is_allowed: bool,
    },
    Disconnect(u64),
    Pause(bool),
    Revoke(DeviceId),
    Say(String),
    ShowWindow,
    Stop,
}

impl Scene {
    /// The state of the host, in a few words.
    pub fn summary(&self, tr: Translator) -> (Tone, String) {
        match self.viewers.iter().filter(|viewer| !viewer.is_away()).count() {
            _ if self.is_paused => (Tone::Warning, tr.say("Paused").to_owned()),
            _ if self.question.is_some() => (Tone::Warning, tr.say("Someone is waiting").to_owned()),
            0 if !self.viewers.is_empty() => (Tone::Warning, tr.say("Someone may return").to_owned()),
            0 => (Tone::Good, tr.say("Nobody is connected").to_owned()),
            count => (Tone::Bad, tr.fill("Sharing with {count}", &[("count", &count)])),
        }
    }

    /// The words for the button that pauses or resumes, and its wish.
    pub fn pause_choice(&self, tr: Translator) -> (&'static str, Wish) {
        (
            if self.is_paused {
                tr.say("Resume")
            } else {
                tr.say("Pause")
            },
            Wish::Pause(!self.is_paused),
        )
    }
}

impl Question {
    pub fn headline(&self, tr: Translator) -> String {
        let name = called(Some(&self.request.name), self.request.peer);
        match self.request.device {
            Some(_) => tr.fill("{name} wants to pass a USB device", &[("name", &name)]),
            None => tr.fill("{name} wants to connect", &[("name", &name)]),
        }
    }

    /// The answers that fit it, and their words.
    pub fn answers(&self, tr: Translator) -> Vec<(Answer, &'static str)> {
        let fits = |(answer, _): &_| *answer != Answer::ViewOnly || self.request.device.is_none();
        ANSWERS
            .into_iter()
            .filter(fits)
            .map(|(answer, text)| (answer, tr.say(text)))
            .collect()
    }
}

/// What to call a viewer.
pub fn called(name: Option<&str>, peer: std::net::SocketAddr) -> String {
    name.filter(|name| !name.trim().is_empty())
        .map_or_else(|| peer.ip().to_canonical().to_string(), str::to_owned)
}

pub async fn send(stream: &mut (impl AsyncWrite + Unpin), message: &impl Serialize) -> io::Result<()> {
    stream
        .write_all((serde_json::to_string(message)? + "\n").as_bytes())
        .await
}
