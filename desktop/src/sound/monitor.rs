//! Records the default output, by its monitor.
//!
//! When an output is unplugged, the server moves those who record it to the default source, which is a microphone.
//! A stream can forbid that, but not through `cpal`. So this one speaks to the server itself.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pulseaudio::protocol::{self, Command, CommandReply, ProtocolError, stream};

use super::{LOOK, NO_SERVER, SAMPLE_RATE, TIMEOUT};

/// 10 ms.
const FRAGMENT: u32 = SAMPLE_RATE / 100 * 8;

struct Server {
    socket: BufReader<UnixStream>,
    version: u16,
}

impl Server {
    fn connect() -> Result<Self, ProtocolError> {
        let socket =
            UnixStream::connect(pulseaudio::socket_path_from_env().ok_or(io::Error::from(ErrorKind::NotFound))?)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        let mut server = Self { socket: BufReader::new(socket), version: protocol::MAX_VERSION };
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| std::fs::read(path).ok());
        let cookie = cookie.unwrap_or_else(|| vec![0; 256]);
        let login =
            protocol::AuthParams { version: server.version, supports_shm: false, supports_memfd: false, cookie };
        server.version = server.version.min(server.ask::<protocol::AuthReply>(Command::Auth(login))?.version);
        let mut properties = protocol::Props::new();
        properties.set(protocol::Prop::ApplicationName, c"Farhand");
        server.ask::<protocol::SetClientNameReply>(Command::SetClientName(properties))?;
        Ok(server)
    }

    fn ask<R: CommandReply>(&mut self, command: Command) -> Result<R, ProtocolError> {
        protocol::write_command_message(self.socket.get_mut(), 0, &command, self.version)?;
        Ok(protocol::read_reply_message(&mut self.socket, self.version)?.1)
    }

    fn default_monitor(&mut self) -> Option<u32> {
        let default = protocol::GetSinkInfo { index: None, name: Some(protocol::DEFAULT_SINK.to_owned()) };
        self.ask::<protocol::SinkInfo>(Command::GetSinkInfo(default)).ok()?.monitor_source_index
    }

    fn start(&mut self, source: u32) -> Result<(), ProtocolError> {
        let format = protocol::SampleFormat::Float32Le;
        let parameters = protocol::RecordStreamParams {
            source_index: Some(source),
            sample_spec: protocol::SampleSpec { format, channels: 2, sample_rate: SAMPLE_RATE },
            channel_map: protocol::ChannelMap::stereo(),
            buffer_attr: stream::BufferAttr {
                max_length: 20 * FRAGMENT,
                fragment_size: FRAGMENT,
                ..Default::default()
            },
            flags: stream::StreamFlags { no_move: true, adjust_latency: true, ..Default::default() },
            ..Default::default()
        };
        self.ask::<protocol::CreateRecordStreamReply>(Command::CreateRecordStream(parameters))?;
        Ok(self.socket.get_ref().set_read_timeout(Some(LOOK))?)
    }

    /// Appends the bytes of sound that come next, if any come soon. Returns false if the stream has been ended.
    fn receive(&mut self, sound: &mut Vec<u8>) -> Result<bool, ProtocolError> {
        if self
            .socket
            .fill_buf()
            .is_err_and(|error| [ErrorKind::WouldBlock, ErrorKind::Interrupted].contains(&error.kind()))
        {
            return Ok(true);
        }
        let descriptor = protocol::read_descriptor(&mut self.socket)?;
        let mut content = self.socket.by_ref().take(descriptor.length.into());
        if descriptor.channel != u32::MAX {
            return Ok(content.read_to_end(sound).map(|_| true)?);
        }
        let notice = Command::read_tag_prefixed(&mut content, self.version);
        io::copy(&mut content, &mut io::sink())?;
        Ok(!matches!(notice, Ok((_, Command::RecordStreamKilled(_)))))
    }
}

/// Returns when it is over, or the default output is another or has gone.
pub fn record(is_over: &AtomicBool, on_samples: &mut impl FnMut(&[f32])) -> Result<(), String> {
    // Answers to questions would be mixed up with the sound, and so they have a connection of their own.
    let [Ok(mut questions), Ok(mut server)] = [Server::connect(), Server::connect()] else {
        return Err(NO_SERVER.to_owned());
    };
    let source = questions.default_monitor().ok_or("there is no sound output; plug one in")?;
    server.start(source).map_err(|cause| format!("the sound output cannot be recorded ({cause}); choose another"))?;
    let (mut bytes, mut samples, mut looked_at) = (Vec::new(), Vec::new(), std::time::Instant::now());
    while server.receive(&mut bytes).unwrap_or(false) && !is_over.load(Relaxed) {
        let whole = bytes.len() / 8 * 8;
        samples.clear();
        samples.extend(bytes[..whole].as_chunks().0.iter().map(|&sample| f32::from_le_bytes(sample)));
        bytes.drain(..whole);
        on_samples(&samples);
        if looked_at.elapsed() >= LOOK {
            looked_at = std::time::Instant::now();
            if questions.default_monitor() != Some(source) {
                break;
            }
        }
    }
    Ok(())
}
