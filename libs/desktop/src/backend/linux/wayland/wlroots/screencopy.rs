//! Capture through wlr-screencopy. The compositor holds each request until something has changed, and says what.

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

use super::super::compositor::{Compositor, State};
use super::super::outputs::Head;
use super::memory_file;
use crate::Error;
use crate::stage::{Format, Image, Painter};

/// How soon an output that has failed is tried again, and it is seen that nobody watches.
const GLANCE: Duration = Duration::from_millis(200);
/// An output that fails this often in a row is switched off, and the others are shown without it.
const DARK: u32 = 3;

/// What has been told of the frame that is under way, for each output.
pub type Shots = HashMap<u32, Vec<Event>>;

pub fn capture(painter: &Painter) -> Result<(), Error> {
    let mut compositor = Compositor::connect()?;
    let manager: ZwlrScreencopyManagerV1 = compositor.bind(2..=2)?;
    let memory: WlShm = compositor.bind(1..=1)?;
    compositor.follow_outputs()?;

    let queue = compositor.handle();
    let mut cameras = HashMap::<u32, Camera>::new();
    while painter.is_wanted() {
        let State { outputs, shots, .. } = &mut compositor.state;
        cameras.retain(|&id, camera| {
            outputs
                .all
                .iter()
                .any(|head| head.id == id && head.output == camera.output)
        });

        let is_lit = |head: &&Head| cameras.get(&head.id).is_none_or(|camera| camera.failures < DARK);
        let lit: Vec<&Head> = outputs.all.iter().filter(is_lit).collect();
        painter.set_outputs(lit.iter().map(|head| head.output.clone()).collect());
        for head in &outputs.all {
            let camera = cameras.entry(head.id).or_insert_with(|| {
                shots.remove(&head.id);
                Camera {
                    output: head.output.clone(),
                    ..Camera::default()
                }
            });

            let index = lit.iter().position(|other| other.id == head.id);
            for event in shots.remove(&head.id).unwrap_or_default() {
                camera.handle(event, (&memory, &queue), |mut image, damage| {
                    image.turn.mirrors = [0, 1].map(|axis| image.turn.mirrors[axis] != head.turn.mirrors[axis]);
                    image.turn.transposes = head.turn.transposes;
                    index.map(|index| painter.paint(index, image, damage)).is_some()
                })?;
            }

            if camera.frame.is_none() && camera.failed_at.is_none_or(|at| at.elapsed() >= GLANCE) {
                camera.frame = Some(Frame(manager.capture_output(0, &head.proxy, &queue, head.id)));
            }
        }

        compositor.dispatch(GLANCE)?;
    }
    Ok(())
}

/// The capture of one output, while that stays as it is.
#[derive(Default)]
struct Camera {
    output: crate::stage::Output,
    frame: Option<Frame>,
    buffer: Option<Buffer>,
    /// Since the last frame that was painted, unless there was none.
    damage: Option<Vec<Rect>>,
    is_inverted: bool,
    failures: u32,
    failed_at: Option<Instant>,
}

impl Camera {
    /// `paint` returns whether it has.
    fn handle(
        &mut self,
        event: Event,
        (memory, queue): (&WlShm, &QueueHandle<State>),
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
                let shape = Shape {
                    format,
                    size: [width, height],
                    stride,
                };
                let buffer = match self.buffer.take().filter(|buffer| buffer.shape == shape) {
                    Some(buffer) => buffer,
                    None => Buffer::new(shape, memory, queue)?,
                };
                let buffer = &self.buffer.insert(buffer).proxy;
                if self.damage.is_some() {
                    frame.copy_with_damage(buffer)
                } else {
                    frame.copy(buffer)
                }
            }
            Event::Flags { flags } => self.is_inverted = flags == WEnum::Value(Flags::YInvert),
            Event::Damage { x, y, width, height } => {
                let area = Rect::new(x as usize, y as usize, width as usize, height as usize);
                self.damage.iter_mut().for_each(|damage| damage.push(area));
            }
            Event::Ready { .. } => {
                let damage = self.damage.take().filter(|damage| !damage.is_empty());
                if let Some(mut image) = self.buffer.as_ref().and_then(Buffer::image) {
                    image.turn.mirrors[1] = self.is_inverted;
                    self.damage = paint(image, damage.as_deref()).then(Vec::new);
                }
                (self.frame, self.failures, self.failed_at) = (None, 0, None);
            }
            Event::Failed => {
                (self.frame, self.damage, self.failed_at) = (None, None, Some(Instant::now()));
                self.failures = self.failures.saturating_add(1);
            }
            _ => {}
        }
        Ok(())
    }
}

struct Frame(ZwlrScreencopyFrameV1);

impl Drop for Frame {
    fn drop(&mut self) {
        self.0.destroy();
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Shape {
    format: WEnum<wl_shm::Format>,
    size: [u32; 2],
    stride: u32,
}

struct Buffer {
    proxy: WlBuffer,
    bytes: Mmap,
    shape: Shape,
    format: Format,
}

impl Buffer {
    fn new(shape: Shape, memory: &WlShm, queue: &QueueHandle<State>) -> Result<Self, Error> {
        use wl_shm::Format::*;

        let (theirs, format) = match shape.format {
            WEnum::Value(it @ (Xrgb8888 | Argb8888)) => (it, Format::Bgrx),
            WEnum::Value(it @ (Xbgr8888 | Abgr8888)) => (it, Format::Rgbx),
            WEnum::Value(it @ Rgb888) => (it, Format::Bgr),
            WEnum::Value(it @ Bgr888) => (it, Format::Rgb),
            _ => {
                return Err(Error::Unsupported(
                    "has colour that cannot be captured; run it at 8 bits a channel".to_owned(),
                ));
            }
        };

        let file = memory_file()?;
        let [width, height] = shape.size;
        let length = u64::from(shape.stride) * u64::from(height);
        file.set_len(length)?;
        fcntl_add_seals(&file, SealFlags::SHRINK)?;

        #[allow(unsafe_code, reason = "memory shared with the compositor")]
        // SAFETY: the file cannot shrink, and its only other user is the compositor, which writes to it between our
        // request and its `Ready`. It is read only after that.
        let bytes = unsafe { Mmap::map(&file) }?;
        let pool = memory.create_pool(file.as_fd(), length as i32, queue, ());
        let proxy = pool.create_buffer(0, width as i32, height as i32, shape.stride as i32, theirs, queue, ());
        pool.destroy();
        Ok(Self {
            proxy,
            bytes,
            shape,
            format,
        })
    }

    fn image(&self) -> Option<Image<'_>> {
        Image::new(
            &self.bytes,
            self.shape.size.map(|side| side as usize),
            self.shape.stride as usize,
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
        state.shots.entry(output).or_default().push(event);
    }
}
