//! A recording or a playback on one device. Each returns when it is over, or its device is another or has gone.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{self, ChannelMap, Command, ProtocolError, SampleFormat, SampleSpec};

use super::depth::Depth;
use super::server::{Message, Server};
use crate::{SAMPLE_RATE, SoundSource};

const FORMAT: SampleSpec = SampleSpec {
    format: SampleFormat::Float32Le,
    channels: 2,
    sample_rate: SAMPLE_RATE,
};
/// The bytes of a millisecond.
const MS: u32 = SAMPLE_RATE / 1000 * 8;
/// The most that the server keeps for a stream.
const MAX_BUFFER: u32 = 500 * MS;

pub fn record(tap: SoundSource, is_over: &AtomicBool, on_samples: &mut impl FnMut(&[f32])) -> Result<(), String> {
    let open = |server: &mut Server, source| {
        let parameters = protocol::RecordStreamParams {
            source_index: Some(source),
            sample_spec: FORMAT,
            channel_map: ChannelMap::stereo(),
            buffer_attr: BufferAttr {
                max_length: MAX_BUFFER,
                fragment_size: 10 * MS,
                ..Default::default()
            },
            // When an output is unplugged, the server would move those who record it to the microphone.
            flags: StreamFlags {
                no_move: true,
                adjust_latency: true,
                ..Default::default()
            },
            ..Default::default()
        };

        server.ask::<protocol::CreateRecordStreamReply>(Command::CreateRecordStream(parameters))?;

        let mut bytes = Vec::new();
        let mut samples = Vec::new();
        Ok(move |_: &mut Server, message| {
            if let Message::Sound(more) = message {
                bytes.extend(more);

                let whole = bytes.len() / 8 * 8;
                samples.splice(
                    ..,
                    bytes[..whole]
                        .as_chunks()
                        .0
                        .iter()
                        .map(|&sample| f32::from_le_bytes(sample)),
                );

                bytes.drain(..whole);
                on_samples(&samples);
            }
            Ok(())
        })
    };

    follow(
        is_over,
        if tap == SoundSource::Output {
            Server::monitor
        } else {
            Server::microphone
        },
        open,
    )
}

pub fn play(name: Option<&str>, is_over: &AtomicBool, fill: &mut impl FnMut(&mut [f32]) -> bool) -> Result<(), String> {
    // With early requests, the device's own buffer stays one request long, however deep ours becomes.
    let buffer = |depth: &Depth| BufferAttr {
        max_length: MAX_BUFFER,
        target_length: depth.milliseconds() * MS,
        minimum_request_length: 5 * MS,
        ..Default::default()
    };

    let open = |server: &mut Server, sink| {
        let mut depth = Depth::new(Instant::now());
        let parameters = protocol::PlaybackStreamParams {
            sink_index: Some(sink),
            sample_spec: FORMAT,
            channel_map: ChannelMap::stereo(),
            buffer_attr: buffer(&depth),
            flags: StreamFlags {
                no_move: name.is_some(),
                early_requests: true,
                ..Default::default()
            },
            ..Default::default()
        };

        let protocol::CreatePlaybackStreamReply {
            channel,
            requested_bytes,
            ..
        } = server.ask(Command::CreatePlaybackStream(parameters))?;
        let mut give = move |server: &mut Server, bytes: u32| {
            let mut samples = vec![0.0; bytes.min(MAX_BUFFER) as usize / 8 * 2];
            is_over.fetch_or(!fill(&mut samples), Relaxed);
            if samples.is_empty() {
                Ok(())
            } else {
                server.send_sound(channel, &samples)
            }
        };

        give(server, requested_bytes)?;
        Ok(move |server: &mut Server, message| {
            let (Message::Notice(notice), before) = (message, depth.milliseconds()) else {
                return Ok(());
            };

            match *notice {
                Command::Request(request) => give(server, request.length)?,
                Command::Underflow(_) => depth.handle_underrun(Instant::now()),
                _ => {}
            }

            depth.handle_time(Instant::now());
            if depth.milliseconds() == before {
                return Ok(());
            }

            server.tell(Command::SetPlaybackStreamBufferAttr(
                protocol::SetPlaybackStreamBufferAttrParams {
                    index: channel,
                    buffer_attr: buffer(&depth),
                    adjust_latency: false,
                    early_requests: true,
                },
            ))
        })
    };

    follow(is_over, |server| Ok(server.output(name)?.index), open)
}

/// Opens a stream on the device that `find` gives, and hands the server's messages to what `open` returns.
fn follow<H: FnMut(&mut Server, Message) -> Result<(), ProtocolError>>(
    is_over: &AtomicBool,
    find: impl Fn(&mut Server) -> Result<u32, String>,
    open: impl FnOnce(&mut Server, u32) -> Result<H, ProtocolError>,
) -> Result<(), String> {
    // Answers to questions would be mixed up with the sound, and so they have a connection of their own.
    let mut questions = Server::connect()?;
    let mut server = Server::connect()?;
    let device = find(&mut questions)?;
    let mut handle = open(&mut server, device)
        .and_then(|handle| server.subscribe().map(|()| handle))
        .map_err(|cause| format!("the sound device cannot be used ({cause}); choose another in the sound settings"))?;
    while let Ok(message) = server.receive()
        && !is_over.load(Relaxed)
    {
        let Some(message) = message else { continue };
        let has_left = matches!(&message, Message::Notice(notice) if match **notice {
            Command::RecordStreamKilled(_) | Command::PlaybackStreamKilled(_) => true,
            // The first reply says that the subscription has begun, and a change may have come before it.
            Command::SubscribeEvent(_) | Command::Reply => find(&mut questions) != Ok(device),
            _ => false,
        });

        if has_left || handle(&mut server, message).is_err() {
            break;
        }
    }
    Ok(())
}
