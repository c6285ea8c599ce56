//! Receives the portal's video streams.
#![allow(unsafe_code, reason = "a C library")]

mod buffer;
mod library;
mod pod;

use std::cell::{Cell, UnsafeCell};
use std::ffi::{c_char, c_int, c_void};
use std::os::fd::{IntoRawFd, OwnedFd};
use std::ptr::{null, null_mut};
use std::slice;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub use buffer::Buffer;
use library::{Hook, Object, PipeWire, RawBuffer, StreamEvents};

use crate::Error;
use crate::stage::Format;

const EVENTS: &StreamEvents = &StreamEvents {
    version: 0,
    destroy: 0,
    state_changed,
    control_info_and_io_changed: [0; 2],
    param_changed,
    add_and_remove_buffer: [0; 2],
    process,
    drained: 0,
};

/// Hands each buffer of each of `nodes` to `on_buffer`, with that node's index, on a thread of the library's. Meanwhile
/// it runs `attend`, and returns what that does.
pub fn receive<T>(
    socket: OwnedFd,
    nodes: &[u32],
    on_buffer: &(dyn Fn(usize, Buffer<'_>) + Sync),
    attend: impl FnOnce(&Connection<'_>) -> T,
) -> Result<T, Error> {
    let library = PipeWire::load().map_err(|cause| {
        Error::Unavailable(format!(
            "PipeWire's library cannot be loaded ({cause}); install libpipewire-0.3-0"
        ))
    })?;
    let library = &library;
    let stream = |index| Stream {
        library,
        index,
        object: Cell::new(null_mut()),
        hook: UnsafeCell::default(),
        format: Cell::default(),
        is_streaming: Cell::new(false),
        is_restarting: Cell::new(false),
        has_ended: AtomicBool::new(false),
        on_buffer,
    };

    let streams: Vec<Stream<'_>> = (0..nodes.len()).map(stream).collect();
    let mut connection = Connection {
        library,
        streams: &streams,
        thread: null_mut(),
        context: null_mut(),
    };

    connection.start(socket, nodes).ok_or_else(|| {
        Error::Unavailable("PipeWire cannot be reached; check that pipewire and wireplumber are running".to_owned())
    })?;

    Ok(attend(&connection))
}

/// Until it is dropped, the streams' cells are touched only with the lock of the library's thread.
pub struct Connection<'a> {
    library: &'a PipeWire,
    streams: &'a [Stream<'a>],
    thread: Object,
    context: Object,
}

impl Connection<'_> {
    /// Whether any of its streams has ended.
    pub fn has_ended(&self) -> bool {
        self.streams.iter().any(|stream| stream.has_ended.load(Relaxed))
    }

    /// Pauses a stream and resumes it, which has the compositor send a whole frame.
    pub fn restart(&self, index: usize) {
        let pw = self.library;
        let stream = &self.streams[index];

        // SAFETY: the thread and the stream exist once `start` has succeeded, and no callback runs during the lock.
        unsafe {
            (pw.pw_thread_loop_lock)(self.thread);
            // It is resumed when the pause has taken effect, or the compositor might notice neither.
            if stream.is_streaming.get() {
                stream.is_restarting.set(true);
                (pw.pw_stream_set_active)(stream.object.get(), false);
            }
            (pw.pw_thread_loop_unlock)(self.thread);
        }
    }

    fn start(&mut self, socket: OwnedFd, nodes: &[u32]) -> Option<()> {
        const INPUT: c_int = 0;
        // To connect by itself, map the buffers, and take no other node, such as a camera, if this one goes.
        const FLAGS: c_int = 1 | 1 << 2 | 1 << 7;

        let pw = self.library;
        let made = |object: Object| (!object.is_null()).then_some(object);
        let formats = pod::formats();

        // SAFETY: every object is checked before it is used, and no other thread runs until the last call. The
        // library takes the socket and the properties, and copies the formats. The streams outlive `self`.
        unsafe {
            (pw.pw_init)(null_mut(), null_mut());
            self.thread = made((pw.pw_thread_loop_new)(c"pipewire".as_ptr(), null()))?;
            self.context = made((pw.pw_context_new)(
                (pw.pw_thread_loop_get_loop)(self.thread),
                null_mut(),
                0,
            ))?;

            let core = made((pw.pw_context_connect_fd)(
                self.context,
                socket.into_raw_fd(),
                null_mut(),
                0,
            ))?;

            for (stream, &node) in self.streams.iter().zip(nodes) {
                let properties = c"media.type=Video media.category=Capture media.role=Screen".as_ptr();
                let object = made((pw.pw_stream_new)(
                    core,
                    c"Farhand".as_ptr(),
                    (pw.pw_properties_new_string)(properties),
                ))?;
                stream.object.set(object);
                (pw.pw_stream_add_listener)(
                    object,
                    stream.hook.get(),
                    EVENTS,
                    (&raw const *stream).cast_mut().cast(),
                );

                ((pw.pw_stream_connect)(object, INPUT, node, FLAGS, &formats.as_ptr(), 1) >= 0).then_some(())?;
            }

            ((pw.pw_thread_loop_start)(self.thread) >= 0).then_some(())
        }
    }
}

impl Drop for Connection<'_> {
    fn drop(&mut self) {
        let pw = self.library;
        let streams = self
            .streams
            .iter()
            .map(|stream| (pw.pw_stream_destroy, stream.object.get()));
        let rest = [
            (pw.pw_context_destroy, self.context),
            (pw.pw_thread_loop_destroy, self.thread),
        ];
        for (end, object) in [(pw.pw_thread_loop_stop, self.thread)]
            .into_iter()
            .chain(streams)
            .chain(rest)
        {
            if !object.is_null() {
                // SAFETY: the thread is stopped first, and each object is destroyed once, before what it belongs to.
                unsafe { end(object) };
            }
        }
    }
}

struct Stream<'a> {
    library: &'a PipeWire,
    index: usize,
    object: Cell<Object>,
    hook: UnsafeCell<Hook>,
    format: Cell<Option<(Format, [usize; 2])>>,
    is_streaming: Cell<bool>,
    is_restarting: Cell<bool>,
    has_ended: AtomicBool,
    on_buffer: &'a (dyn Fn(usize, Buffer<'_>) + Sync),
}

unsafe extern "C" fn state_changed(stream: *mut c_void, _before: c_int, state: c_int, _why: *const c_char) {
    const UNCONNECTED: c_int = 0;
    const PAUSED: c_int = 2;
    const STREAMING: c_int = 3;

    // SAFETY: this is the pointer that the listener was added with.
    let stream = unsafe { &*stream.cast::<Stream<'_>>() };
    stream.has_ended.fetch_or(state <= UNCONNECTED, Relaxed);
    stream.is_streaming.set(state == STREAMING);
    if state == PAUSED && stream.is_restarting.take() {
        // SAFETY: the stream is the one that calls, on its own thread.
        unsafe { (stream.library.pw_stream_set_active)(stream.object.get(), true) };
    }
}

unsafe extern "C" fn param_changed(stream: *mut c_void, id: u32, parameter: *const u32) {
    if id != pod::AGREED_FORMAT || parameter.is_null() {
        return;
    }

    let wishes = pod::buffers();
    let wishes = wishes.each_ref().map(|wish| wish.as_ptr());

    // SAFETY: this is the pointer that the listener was added with. A parameter is aligned, and begins with the size
    // of its body and its type. The library copies the wishes.
    unsafe {
        let stream = &*stream.cast::<Stream<'_>>();
        stream.format.set(pod::read_format(slice::from_raw_parts(
            parameter.add(2),
            *parameter as usize / 4,
        )));
        (stream.library.pw_stream_update_params)(stream.object.get(), wishes.as_ptr(), wishes.len() as u32);
    }
}

/// No buffer is skipped, as each tells only of its own damage, and only one tells of a new shape of the cursor.
unsafe extern "C" fn process(stream: *mut c_void) {
    // SAFETY: this is the pointer that the listener was added with. A buffer begins with a pointer to its content,
    // and is ours until it is queued again.
    unsafe {
        let stream = &*stream.cast::<Stream<'_>>();
        while let buffer = (stream.library.pw_stream_dequeue_buffer)(stream.object.get())
            && !buffer.is_null()
        {
            if let Some((format, size)) = stream.format.get() {
                (stream.on_buffer)(stream.index, borrow(&**buffer, format, size));
            }
            (stream.library.pw_stream_queue_buffer)(stream.object.get(), buffer);
        }
    }
}

/// # Safety
/// `raw` has been dequeued, and is not queued again while the result lives.
unsafe fn borrow(raw: &RawBuffer, format: Format, size: [usize; 2]) -> Buffer<'_> {
    const CORRUPTED: i32 = 1;
    // SAFETY: the library has mapped each of these at the size that it gives, or left it null.
    unsafe {
        let metadata = items(raw.metas, raw.meta_count)
            .iter()
            .map(|it| (it.kind, items(it.data, it.size)))
            .collect();
        let plane = items(raw.datas, raw.data_count)
            .first()
            .and_then(|plane| Some((plane, plane.chunk.as_ref()?)));
        let plane = plane.filter(|(_, chunk)| chunk.size > 0 && chunk.flags & CORRUPTED == 0);
        let pixels = plane.and_then(|(plane, chunk)| items(plane.data, plane.max_size).get(chunk.offset as usize..));
        let stride = plane
            .map(|(_, chunk)| chunk.stride)
            .filter(|&it| it > 0)
            .map_or(4 * size[0], |it| it as usize);
        Buffer {
            pixels,
            stride,
            format,
            size,
            metadata,
        }
    }
}

/// # Safety
/// `first` is null, or as [`slice::from_raw_parts`] needs it.
unsafe fn items<'a, T>(first: *const T, count: u32) -> &'a [T] {
    // SAFETY: the caller's.
    if first.is_null() {
        &[]
    } else {
        unsafe { slice::from_raw_parts(first, count as usize) }
    }
}
