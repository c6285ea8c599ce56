//! Captures through wlr-screencopy. The compositor answers a request only when something has changed, with the damage.

use std::collections::HashMap;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use farhand_codec::Rect;
use memmap2::Mmap;
use rustix::fs::{SealFlags, fcntl_add_seals};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_shm::{self, WlShm};
use wayland_client::protocol::wl_shm_pool::WlShmPool;
use wayland_client::{Connection, Dispatch, QueueHandle, WEnum, delegate_noop};
use wayland_protocols_wlr::screencopy::v1::client::zwlr_screencopy_frame_v1::{Event, Flags, ZwlrScreencopyFrameV1};
use wayland_protocols_wlr::screencopy::v1::client::zwlr_screencopy_manager_v1::ZwlrScreencopyManagerV1;

use super::memory_file;
use crate::Error;
use crate::backend::linux::wayland::compositor::OutputState;
use crate::backend::linux::wayland::compositor::{Compositor, State};
use crate::common::shared_capture::{Format, FrameSink, Image, Output};

/// How soon a failed output is tried again, and how often the capture checks whether it is still wanted.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// An output that fails this many times in a row is taken to be switched off, and the others are shown without it.
const MAX_FAILURES: u32 = 3;

pub fn capture(sink: &FrameSink) -> Result<(), Error> {
    let mut compositor = Compositor::connect()?;
    let mut screencopy = Screencopy {
        manager: compositor.bind(2..=2)?,
        shm: compositor.bind(1..=1)?,
        queue: compositor.queue_handle(),
        captures: HashMap::new(),
    };
    compositor.track_outputs()?;

    while sink.is_wanted() {
        screencopy.step(&mut compositor.state, sink)?;
        compositor.dispatch(POLL_INTERVAL)?;
    }
    Ok(())
}

struct Screencopy {
    manager: ZwlrScreencopyManagerV1,
    shm: WlShm,
    queue: QueueHandle<State>,
    /// The captures, by output ID.
    captures: HashMap<u32, OutputCapture>,
}

impl Screencopy {
    /// Handles the events that have arrived, and requests the next frame of each output that has none pending.
    fn step(&mut self, state: &mut State, sink: &FrameSink) -> Result<(), Error> {
        let outputs = &state.outputs.all;
        self.captures.retain(|&id, capture| {
            outputs
                .iter()
                .any(|entry| entry.id == id && entry.output == capture.output)
        });

        let is_on = |entry: &&OutputState| {
            self.captures
                .get(&entry.id)
                .is_none_or(|capture| capture.failures < MAX_FAILURES)
        };
        let shown: Vec<&OutputState> = outputs.iter().filter(is_on).collect();
        sink.set_outputs(shown.iter().map(|entry| entry.output.clone()).collect());

        for entry in outputs {
            let mut events = state.frame_events.remove(&entry.id).unwrap_or_default();
            let capture = self.captures.entry(entry.id).or_insert_with(|| {
                // These belong to an earlier capture of the output.
                events.clear();
                OutputCapture {
                    output: entry.output.clone(),
                    ..OutputCapture::default()
                }
            });

            let index = shown.iter().position(|other| other.id == entry.id);
            let paint = |image: Image<'_>, damage: Option<&[Rect]>| {
                let Some(index) = index else { return false };
                sink.paint(index, with_output_transform(image, entry), damage);
                true
            };
            for event in events {
                capture.handle_event(event, &self.shm, &self.queue, paint)?;
            }

            if capture.needs_request() {
                capture.frame = Some(Frame(self.manager.capture_output(
                    0,
                    &entry.proxy,
                    &self.queue,
                    entry.id,
                )));
            }
        }
        Ok(())
    }
}

/// Combines the output's transform with any mirroring that the image already has.
fn with_output_transform<'a>(mut image: Image<'a>, output: &OutputState) -> Image<'a> {
    image.orientation.mirrors[0] ^= output.orientation.mirrors[0];
    image.orientation.mirrors[1] ^= output.orientation.mirrors[1];
    image.orientation.transposes = output.orientation.transposes;
    image
}

/// The capture of one output. It is replaced if the output's position or size changes.
#[derive(Default)]
struct OutputCapture {
    output: Output,
    /// The frame that has been requested.
    frame: Option<Frame>,
    buffer: Option<Buffer>,
    /// The damage since the last frame, or `None` if that was not painted.
    damage: Option<Vec<Rect>>,
    is_y_inverted: bool,
    failures: u32,
    failed_at: Option<Instant>,
}

impl OutputCapture {
    fn needs_request(&self) -> bool {
        self.frame.is_none()
            && self
                .failed_at
                .is_none_or(|failed_at| failed_at.elapsed() >= POLL_INTERVAL)
    }

    /// `paint` is called with a finished frame, and returns whether it has used it.
    fn handle_event(
        &mut self,
        event: Event,
        shm: &WlShm,
        queue: &QueueHandle<State>,
        paint: impl FnOnce(Image<'_>, Option<&[Rect]>) -> bool,
    ) -> Result<(), Error> {
        let Some(Frame(frame)) = &self.frame else { return Ok(()) };

        match event {
            Event::Buffer {
                format,
                width,
                height,
                stride,
            } => {
                let size = [width, height];
                let spec = BufferSpec { format, size, stride };
                let buffer = match self.buffer.take().filter(|buffer| buffer.spec == spec) {
                    Some(buffer) => buffer,
                    None => Buffer::new(spec, shm, queue)?,
                };

                if self.damage.is_some() {
                    frame.copy_with_damage(&buffer.proxy);
                } else {
                    frame.copy(&buffer.proxy);
                }
                self.buffer = Some(buffer);
            }
            Event::Flags { flags } => self.is_y_inverted = flags == WEnum::Value(Flags::YInvert),
            Event::Damage { x, y, width, height } => {
                if let Some(damage) = &mut self.damage {
                    damage.push(Rect::new(x as usize, y as usize, width as usize, height as usize));
                }
            }
            Event::Ready { .. } => self.handle_ready(paint),
            Event::Failed => self.handle_failure(),
            _ => {}
        }
        Ok(())
    }

    fn handle_ready(&mut self, paint: impl FnOnce(Image<'_>, Option<&[Rect]>) -> bool) {
        let damage = self.damage.take().filter(|damage| !damage.is_empty());
        if let Some(mut image) = self.buffer.as_ref().and_then(Buffer::image) {
            image.orientation.mirrors[1] = self.is_y_inverted;
            if paint(image, damage.as_deref()) {
                self.damage = Some(Vec::new());
            }
        }

        self.frame = None;
        self.failures = 0;
        self.failed_at = None;
    }

    fn handle_failure(&mut self) {
        self.frame = None;
        self.damage = None;
        self.failures = self.failures.saturating_add(1);
        self.failed_at = Some(Instant::now());
    }
}

/// Destroys the frame's proxy when it is dropped.
struct Frame(ZwlrScreencopyFrameV1);

impl Drop for Frame {
    fn drop(&mut self) {
        self.0.destroy();
    }
}

/// The kind of buffer that the compositor asks for.
#[derive(Clone, Copy, PartialEq)]
struct BufferSpec {
    format: WEnum<wl_shm::Format>,
    size: [u32; 2],
    stride: u32,
}

struct Buffer {
    proxy: WlBuffer,
    bytes: Mmap,
    spec: BufferSpec,
    format: Format,
}

impl Buffer {
    fn new(spec: BufferSpec, shm: &WlShm, queue: &QueueHandle<State>) -> Result<Self, Error> {
        use wl_shm::Format::*;

        let (shm_format, format) = match spec.format {
            WEnum::Value(known @ (Xrgb8888 | Argb8888)) => (known, Format::Bgrx),
            WEnum::Value(known @ (Xbgr8888 | Abgr8888)) => (known, Format::Rgbx),
            WEnum::Value(known @ Rgb888) => (known, Format::Bgr),
            WEnum::Value(known @ Bgr888) => (known, Format::Rgb),
            _ => {
                return Err(Error::Unsupported(
                    "has colour that cannot be captured; run it at 8 bits a channel".to_owned(),
                ));
            }
        };

        let file = memory_file()?;
        let [width, height] = spec.size;
        let length = u64::from(spec.stride) * u64::from(height);
        file.set_len(length)?;
        fcntl_add_seals(&file, SealFlags::SHRINK)?;

        #[allow(unsafe_code, reason = "memory shared with the compositor")]
        // SAFETY: the file cannot shrink, and its only other user is the compositor, which writes to it between our
        // request and its `Ready`. It is read only after that.
        let bytes = unsafe { Mmap::map(&file) }?;
        let pool = shm.create_pool(file.as_fd(), length as i32, queue, ());
        let proxy = pool.create_buffer(
            0,
            width as i32,
            height as i32,
            spec.stride as i32,
            shm_format,
            queue,
            (),
        );
        pool.destroy();
        Ok(Self {
            proxy,
            bytes,
            spec,
            format,
        })
    }

    fn image(&self) -> Option<Image<'_>> {
        Image::new(
            &self.bytes,
            self.spec.size.map(|side| side as usize),
            self.spec.stride as usize,
            self.format,
        )
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.proxy.destroy();
    }
}

delegate_noop!(State: ZwlrScreencopyManagerV1);
delegate_noop!(State: WlShmPool);
delegate_noop!(State: ignore WlShm);
delegate_noop!(State: ignore WlBuffer);

impl Dispatch<ZwlrScreencopyFrameV1, u32> for State {
    fn event(
        state: &mut Self,
        _: &ZwlrScreencopyFrameV1,
        event: Event,
        &output: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        state.frame_events.entry(output).or_default().push(event);
    }
}
