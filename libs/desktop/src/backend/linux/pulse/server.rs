//! A connection to the sound server.

use std::ffi::{CStr, CString};
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use pulseaudio::protocol::{self, Command, CommandReply, ProtocolError};

const TIMEOUT: Duration = Duration::from_secs(3);
/// How often a stream that receives nothing checks whether it should end.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const NO_SERVER: &str = "no sound server is running; start PulseAudio or PipeWire, or set PULSE_SERVER";
const NO_OUTPUT: &str = "there is no sound output; plug one in";

pub struct Server {
    socket: BufReader<UnixStream>,
    version: u16,
}

pub enum Message {
    Sound(Vec<u8>),
    Command(Box<Command>),
}

impl Server {
    pub fn connect() -> Result<Self, String> {
        Self::log_in().map_err(|_| NO_SERVER.to_owned())
    }

    fn log_in() -> Result<Self, ProtocolError> {
        let path = pulseaudio::socket_path_from_env().ok_or(io::Error::from(ErrorKind::NotFound))?;
        let socket = UnixStream::connect(path)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.set_write_timeout(Some(TIMEOUT))?;

        let mut server = Self {
            socket: BufReader::new(socket),
            version: protocol::MAX_VERSION,
        };
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| std::fs::read(path).ok());
        let cookie = cookie.unwrap_or_else(|| vec![0; 256]);
        let login = protocol::AuthParams {
            version: server.version,
            supports_shm: false,
            supports_memfd: false,
            cookie,
        };

        let reply: protocol::AuthReply = server.request(Command::Auth(login))?;
        server.version = server.version.min(reply.version);

        let mut properties = protocol::Props::new();
        properties.set(protocol::Prop::ApplicationName, c"Farhand");
        server.request::<protocol::SetClientNameReply>(Command::SetClientName(properties))?;
        Ok(server)
    }

    pub fn request<R: CommandReply>(&mut self, command: Command) -> Result<R, ProtocolError> {
        self.send(command)?;
        Ok(protocol::read_reply_message(&mut self.socket, self.version)?.1)
    }

    /// Sends a command without waiting. The reply arrives through [`Self::receive`].
    pub fn send(&mut self, command: Command) -> Result<(), ProtocolError> {
        protocol::write_command_message(self.socket.get_mut(), 0, &command, self.version)
    }

    /// The output of this name, or else the default one.
    pub fn output(&mut self, name: Option<&str>) -> Result<protocol::SinkInfo, String> {
        let mut find = |name: &CStr| {
            self.request(Command::GetSinkInfo(protocol::GetSinkInfo {
                index: None,
                name: Some(name.to_owned()),
            }))
            .ok()
        };

        let Some(name) = name else {
            return find(protocol::DEFAULT_SINK).ok_or(NO_OUTPUT.to_owned());
        };

        let found = CString::new(name).ok().and_then(|name| find(&name));
        found.ok_or(format!(
            "there is no sound output `{name}`; see `pactl list short sinks`"
        ))
    }

    /// The index of the source that monitors the default output.
    pub fn output_monitor(&mut self) -> Result<u32, String> {
        self.output(None)?.monitor_source_index.ok_or(NO_OUTPUT.to_owned())
    }

    pub fn microphone(&mut self) -> Result<u32, String> {
        let default = protocol::GetSourceInfo {
            index: None,
            name: Some(protocol::DEFAULT_SOURCE.to_owned()),
        };
        let found = self.request::<protocol::SourceInfo>(Command::GetSourceInfo(default));
        found
            .map(|source| source.index)
            .map_err(|_| "there is no microphone; plug one in".to_owned())
    }

    /// Asks to be notified when a default device changes. After this, [`Self::request`] can no longer be used.
    pub fn subscribe(&mut self) -> Result<(), ProtocolError> {
        self.socket.get_ref().set_read_timeout(Some(POLL_INTERVAL))?;
        self.send(Command::Subscribe(protocol::SubscriptionMask::SERVER))
    }

    pub fn send_sound(&mut self, channel: u32, samples: &[f32]) -> Result<(), ProtocolError> {
        let bytes: Vec<u8> = samples.iter().flat_map(|sample| sample.to_le_bytes()).collect();
        protocol::write_memblock(self.socket.get_mut(), channel, &bytes, 0)
    }

    /// Returns the next message, or `None` if none arrives soon or it is of an unknown kind.
    pub fn receive(&mut self) -> Result<Option<Message>, ProtocolError> {
        let is_timeout = |error: io::Error| [ErrorKind::WouldBlock, ErrorKind::Interrupted].contains(&error.kind());
        if self.socket.fill_buf().is_err_and(is_timeout) {
            return Ok(None);
        }

        let descriptor = protocol::read_descriptor(&mut self.socket)?;
        let mut content = Vec::new();
        self.socket
            .by_ref()
            .take(descriptor.length.into())
            .read_to_end(&mut content)?;

        if descriptor.channel != u32::MAX {
            return Ok(Some(Message::Sound(content)));
        }

        let command = Command::read_tag_prefixed(&mut &content[..], self.version);
        Ok(command.ok().map(|(_, command)| Message::Command(command.into())))
    }
}
