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
use crate::common::shared_capture::Format;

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

/// Passes each buffer of each of `nodes` to `on_buffer`, with that node's index, on the library's own thread. Meanwhile
/// this runs `supervise`, and returns its result.
pub fn receive<T>(
    socket: OwnedFd,
    nodes: &[u32],
    on_buffer: &(dyn Fn(usize, Buffer<'_>) + Sync),
    supervise: impl FnOnce(&Connection<'_>) -> T,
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
        thread_loop: null_mut(),
        context: null_mut(),
    };

    connection.start(socket, nodes).ok_or_else(|| {
        Error::Unavailable("PipeWire cannot be reached; check that pipewire and wireplumber are running".to_owned())
    })?;

    Ok(supervise(&connection))
}

/// Until it is dropped, the streams' cells are accessed only under the lock of the library's thread.
pub struct Connection<'a> {
    library: &'a PipeWire,
    streams: &'a [Stream<'a>],
    thread_loop: Object,
    context: Object,
}

impl Connection<'_> {
    /// Whether any of its streams has ended.
    pub fn has_ended(&self) -> bool {
        self.streams.iter().any(|stream| stream.has_ended.load(Relaxed))
    }

    /// Pauses a stream and resumes it, which makes the compositor send a whole frame.
    pub fn restart(&self, index: usize) {
        let pw = self.library;
        let stream = &self.streams[index];

        // SAFETY: the thread and the stream exist once `start` has succeeded, and no callback runs during the lock.
        unsafe {
            (pw.pw_thread_loop_lock)(self.thread_loop);
            // It is resumed when the pause has taken effect, or the compositor might notice neither.
            if stream.is_streaming.get() {
                stream.is_restarting.set(true);
                (pw.pw_stream_set_active)(stream.object.get(), false);
            }
            (pw.pw_thread_loop_unlock)(self.thread_loop);
        }
    }

    fn start(&mut self, socket: OwnedFd, nodes: &[u32]) -> Option<()> {
        let pw = self.library;

        // SAFETY: every object is checked before it is used, and no other thread runs until the last call. The library
        // takes the socket. The streams outlive `self`.
        unsafe {
            (pw.pw_init)(null_mut(), null_mut());
            self.thread_loop = non_null((pw.pw_thread_loop_new)(c"pipewire".as_ptr(), null()))?;
            let main_loop = (pw.pw_thread_loop_get_loop)(self.thread_loop);
            self.context = non_null((pw.pw_context_new)(main_loop, null_mut(), 0))?;

            let socket = socket.into_raw_fd();
            let core = non_null((pw.pw_context_connect_fd)(self.context, socket, null_mut(), 0))?;
            for (stream, &node) in self.streams.iter().zip(nodes) {
                stream.connect(core, node)?;
            }

            succeeded((pw.pw_thread_loop_start)(self.thread_loop))
        }
    }
}

impl Drop for Connection<'_> {
    fn drop(&mut self) {
        let pw = self.library;
        let call_if_created = |function: unsafe extern "C" fn(Object), object: Object| {
            if !object.is_null() {
                // SAFETY: the thread is stopped first, and each object is destroyed once, before what it belongs to.
                unsafe { function(object) };
            }
        };

        call_if_created(pw.pw_thread_loop_stop, self.thread_loop);
        for stream in self.streams {
            call_if_created(pw.pw_stream_destroy, stream.object.get());
        }
        call_if_created(pw.pw_context_destroy, self.context);
        call_if_created(pw.pw_thread_loop_destroy, self.thread_loop);
    }
}

fn non_null(object: Object) -> Option<Object> {
    (!object.is_null()).then_some(object)
}

fn succeeded(status: c_int) -> Option<()> {
    (status >= 0).then_some(())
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

impl Stream<'_> {
    /// # Safety
    ///
    /// `core` must be live, and its thread must not be running. `self` must not move until its object is destroyed.
    unsafe fn connect(&self, core: Object, node: u32) -> Option<()> {
        const INPUT: c_int = 0;
        const AUTOCONNECT: c_int = 1;
        const MAP_BUFFERS: c_int = 1 << 2;
        // This keeps the stream from switching to another node, such as a camera, if its own disappears.
        const DONT_RECONNECT: c_int = 1 << 7;

        let pw = self.library;
        let properties = c"media.type=Video media.category=Capture media.role=Screen";
        let formats = pod::formats();
        let flags = AUTOCONNECT | MAP_BUFFERS | DONT_RECONNECT;

        // SAFETY: the caller vouches for `core` and `self`. The library takes the properties, and copies the formats.
        unsafe {
            let properties = (pw.pw_properties_new_string)(properties.as_ptr());
            let object = non_null((pw.pw_stream_new)(core, c"Farhand".as_ptr(), properties))?;
            self.object.set(object);

            let callback_data = (&raw const *self).cast_mut().cast();
            (pw.pw_stream_add_listener)(object, self.hook.get(), EVENTS, callback_data);
            succeeded((pw.pw_stream_connect)(object, INPUT, node, flags, &formats.as_ptr(), 1))
        }
    }
}

unsafe extern "C" fn state_changed(stream: *mut c_void, _before: c_int, state: c_int, _error: *const c_char) {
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

    let requirements = pod::buffers();
    let requirements = requirements.each_ref().map(|pod| pod.as_ptr());

    // SAFETY: this is the pointer that the listener was added with. A parameter is aligned, and begins with the size
    // of its body and its type. The library copies the requirements.
    unsafe {
        let stream = &*stream.cast::<Stream<'_>>();
        let body = slice::from_raw_parts(parameter.add(2), *parameter as usize / 4);
        stream.format.set(pod::read_format(body));
        (stream.library.pw_stream_update_params)(stream.object.get(), requirements.as_ptr(), requirements.len() as u32);
    }
}

/// No buffer is skipped, because each reports only its own damage, and a new cursor shape is reported only once.
unsafe extern "C" fn process(stream: *mut c_void) {
    // SAFETY: this is the pointer that the listener was added with. A buffer begins with a pointer to its content,
    // and is ours until it is queued again.
    unsafe {
        let stream = &*stream.cast::<Stream<'_>>();
        while let buffer = (stream.library.pw_stream_dequeue_buffer)(stream.object.get())
            && !buffer.is_null()
        {
            if let Some((format, size)) = stream.format.get() {
                (stream.on_buffer)(stream.index, borrow_buffer(&**buffer, format, size));
            }
            (stream.library.pw_stream_queue_buffer)(stream.object.get(), buffer);
        }
    }
}

/// # Safety
/// `raw` has been dequeued, and is not queued again while the result lives.
unsafe fn borrow_buffer(raw: &RawBuffer, format: Format, size: [usize; 2]) -> Buffer<'_> {
    const CORRUPTED: i32 = 1;

    let mut buffer = Buffer {
        pixels: None,
        stride: 4 * size[0],
        format,
        size,
        metadata: Vec::new(),
    };

    // SAFETY: the library has mapped each of these at the size that it gives, or left it null.
    unsafe {
        for meta in slice_or_empty(raw.metas, raw.meta_count) {
            buffer.metadata.push((meta.kind, slice_or_empty(meta.data, meta.size)));
        }

        if let Some(plane) = slice_or_empty(raw.datas, raw.data_count).first()
            && let Some(chunk) = plane.chunk.as_ref()
            && chunk.size > 0
            && chunk.flags & CORRUPTED == 0
        {
            buffer.pixels = slice_or_empty(plane.data, plane.max_size).get(chunk.offset as usize..);
            if chunk.stride > 0 {
                buffer.stride = chunk.stride as usize;
            }
        }
    }
    buffer
}

/// # Safety
/// `first` is null, or as [`slice::from_raw_parts`] needs it.
unsafe fn slice_or_empty<'a, T>(first: *const T, count: u32) -> &'a [T] {
    if first.is_null() {
        return &[];
    }

    // SAFETY: the caller vouches for the pointer.
    unsafe { slice::from_raw_parts(first, count as usize) }
}
