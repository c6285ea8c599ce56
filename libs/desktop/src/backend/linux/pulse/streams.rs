//! Records from or plays to one device, until the stream is over or the device changes or disappears.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{self, ChannelMap, Command, ProtocolError, SampleFormat, SampleSpec};

use super::buffer_target::BufferTarget;
use super::server::{Message, Server};
use crate::{SAMPLE_RATE, SoundSource};

const FORMAT: SampleSpec = SampleSpec {
    format: SampleFormat::Float32Le,
    channels: 2,
    sample_rate: SAMPLE_RATE,
};
/// The size of one sample for each channel.
const BYTES_PER_FRAME: usize = 8;
const BYTES_PER_MS: u32 = SAMPLE_RATE / 1000 * BYTES_PER_FRAME as u32;
/// The most bytes that the server buffers for a stream.
const MAX_BUFFER: u32 = 500 * BYTES_PER_MS;

pub fn record(source: SoundSource, is_over: &AtomicBool, on_samples: &mut impl FnMut(&[f32])) -> Result<(), String> {
    let find_device = match source {
        SoundSource::Output => Server::output_monitor,
        SoundSource::Microphone => Server::microphone,
    };
    run(is_over, find_device, |server, device| {
        Recording::open(server, device, on_samples)
    })
}

pub fn play(name: Option<&str>, is_over: &AtomicBool, fill: &mut impl FnMut(&mut [f32]) -> bool) -> Result<(), String> {
    let find_device = |server: &mut Server| Ok(server.output(name)?.index);
    let fill_or_end = |samples: &mut [f32]| {
        if !fill(samples) {
            is_over.store(true, Relaxed);
        }
    };
    run(is_over, find_device, |server, device| {
        Playback::open(server, device, name.is_some(), fill_or_end)
    })
}

trait Stream {
    fn handle_message(&mut self, server: &mut Server, message: Message) -> Result<(), ProtocolError>;
}

/// Opens a stream on the device that `find_device` returns, and passes the server's messages to it.
fn run<S: Stream>(
    is_over: &AtomicBool,
    find_device: impl Fn(&mut Server) -> Result<u32, String>,
    open: impl FnOnce(&mut Server, u32) -> Result<S, ProtocolError>,
) -> Result<(), String> {
    let unusable = |cause| format!("the sound device cannot be used ({cause}); choose another in the sound settings");

    // Replies to queries would be mixed in with the sound, so queries have a connection of their own.
    let mut queries = Server::connect()?;
    let mut server = Server::connect()?;
    let device = find_device(&mut queries)?;
    let mut stream = open(&mut server, device).map_err(unusable)?;
    server.subscribe().map_err(unusable)?;

    while let Ok(message) = server.receive()
        && !is_over.load(Relaxed)
    {
        let Some(message) = message else { continue };

        if let Message::Command(command) = &message {
            let has_lost_device = match **command {
                Command::RecordStreamKilled(_) | Command::PlaybackStreamKilled(_) => true,
                // The first reply says that the subscription has begun, and a change may have come before it.
                Command::SubscribeEvent(_) | Command::Reply => find_device(&mut queries) != Ok(device),
                _ => false,
            };
            if has_lost_device {
                break;
            }
        }

        if stream.handle_message(&mut server, message).is_err() {
            break;
        }
    }
    Ok(())
}

struct Recording<F> {
    on_samples: F,
    /// Received bytes that do not yet make a whole frame.
    bytes: Vec<u8>,
    samples: Vec<f32>,
}

impl<F> Recording<F> {
    fn open(server: &mut Server, device: u32, on_samples: F) -> Result<Self, ProtocolError> {
        let parameters = protocol::RecordStreamParams {
            source_index: Some(device),
            sample_spec: FORMAT,
            channel_map: ChannelMap::stereo(),
            buffer_attr: BufferAttr {
                max_length: MAX_BUFFER,
                fragment_size: 10 * BYTES_PER_MS,
                ..Default::default()
            },
            flags: StreamFlags {
                // When an output is unplugged, the server would move its recorders to the microphone.
                no_move: true,
                adjust_latency: true,
                ..Default::default()
            },
            ..Default::default()
        };
        server.request::<protocol::CreateRecordStreamReply>(Command::CreateRecordStream(parameters))?;

        Ok(Self {
            on_samples,
            bytes: Vec::new(),
            samples: Vec::new(),
        })
    }
}

impl<F: FnMut(&[f32])> Stream for Recording<F> {
    fn handle_message(&mut self, _: &mut Server, message: Message) -> Result<(), ProtocolError> {
        let Message::Sound(received) = message else {
            return Ok(());
        };
        self.bytes.extend(received);

        let whole_frames = self.bytes.len() / BYTES_PER_FRAME * BYTES_PER_FRAME;
        let (encoded, _) = self.bytes[..whole_frames].as_chunks();
        self.samples.clear();
        self.samples.extend(encoded.iter().copied().map(f32::from_le_bytes));
        self.bytes.drain(..whole_frames);

        (self.on_samples)(&self.samples);
        Ok(())
    }
}

struct Playback<F> {
    fill: F,
    channel: u32,
    target: BufferTarget,
}

impl<F: FnMut(&mut [f32])> Playback<F> {
    /// With `is_pinned`, the server may not move the stream to another device.
    fn open(server: &mut Server, device: u32, is_pinned: bool, fill: F) -> Result<Self, ProtocolError> {
        let target = BufferTarget::new(Instant::now());
        let parameters = protocol::PlaybackStreamParams {
            sink_index: Some(device),
            sample_spec: FORMAT,
            channel_map: ChannelMap::stereo(),
            buffer_attr: playback_buffer(&target),
            flags: StreamFlags {
                no_move: is_pinned,
                // This keeps the device's own buffer one request long, however long ours becomes.
                early_requests: true,
                ..Default::default()
            },
            ..Default::default()
        };
        let reply: protocol::CreatePlaybackStreamReply = server.request(Command::CreatePlaybackStream(parameters))?;

        let channel = reply.channel;
        let mut playback = Self { fill, channel, target };
        playback.send_samples(server, reply.requested_bytes)?;
        Ok(playback)
    }

    fn send_samples(&mut self, server: &mut Server, requested_bytes: u32) -> Result<(), ProtocolError> {
        let frames = requested_bytes.min(MAX_BUFFER) as usize / BYTES_PER_FRAME;
        let mut samples = vec![0.0; 2 * frames];
        (self.fill)(&mut samples);

        if samples.is_empty() {
            return Ok(());
        }
        server.send_sound(self.channel, &samples)
    }
}

impl<F: FnMut(&mut [f32])> Stream for Playback<F> {
    fn handle_message(&mut self, server: &mut Server, message: Message) -> Result<(), ProtocolError> {
        let Message::Command(command) = message else {
            return Ok(());
        };

        let old_target = self.target.milliseconds();
        match *command {
            Command::Request(request) => self.send_samples(server, request.length)?,
            Command::Underflow(_) => self.target.handle_underrun(Instant::now()),
            _ => {}
        }
        self.target.handle_time(Instant::now());
        if self.target.milliseconds() == old_target {
            return Ok(());
        }

        let parameters = protocol::SetPlaybackStreamBufferAttrParams {
            index: self.channel,
            buffer_attr: playback_buffer(&self.target),
            adjust_latency: false,
            early_requests: true,
        };
        server.send(Command::SetPlaybackStreamBufferAttr(parameters))
    }
}

fn playback_buffer(target: &BufferTarget) -> BufferAttr {
    BufferAttr {
        max_length: MAX_BUFFER,
        target_length: target.milliseconds() * BYTES_PER_MS,
        minimum_request_length: 5 * BYTES_PER_MS,
        ..Default::default()
    }
}
