//! The part of libpipewire that is needed to receive video, as its headers declare it.
//!
//! It is loaded at run time. The `pipewire` crate would link it, and then no host would start without it.
#![allow(unsafe_code, reason = "a C library")]

use std::ffi::{c_char, c_int, c_void};

use libloading::os::unix::{Library, RTLD_NOW};

/// One of the library's objects.
pub type Object = *mut c_void;

macro_rules! functions {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub struct PipeWire {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl PipeWire {
            /// The library is never unloaded, as its threads and plugins would outlive it.
            pub fn load() -> Result<Self, libloading::Error> {
                // SAFETY: it runs nothing harmful on loading, and these are its functions' signatures.
                unsafe {
                    let library = std::mem::ManuallyDrop::new(Library::open(Some("libpipewire-0.3.so.0"), RTLD_NOW)?);
                    Ok(Self { $($name: *library.get(stringify!($name).as_bytes())?,)* })
                }
            }
        }
    };
}

functions! {
    pw_init(*mut c_int, *mut c_void);
    pw_thread_loop_new(*const c_char, *const c_void) -> Object;
    pw_thread_loop_get_loop(Object) -> Object;
    pw_thread_loop_start(Object) -> c_int;
    pw_thread_loop_stop(Object);
    pw_thread_loop_lock(Object);
    pw_thread_loop_unlock(Object);
    pw_thread_loop_destroy(Object);
    pw_context_new(Object, Object, usize) -> Object;
    pw_context_connect_fd(Object, c_int, Object, usize) -> Object;
    pw_context_destroy(Object);
    pw_properties_new_string(*const c_char) -> Object;
    pw_stream_new(Object, *const c_char, Object) -> Object;
    pw_stream_add_listener(Object, *mut Hook, *const StreamEvents, *mut c_void);
    pw_stream_connect(Object, c_int, u32, c_int, *const *const u64, u32) -> c_int;
    pw_stream_update_params(Object, *const *const u64, u32) -> c_int;
    pw_stream_set_active(Object, bool) -> c_int;
    pw_stream_dequeue_buffer(Object) -> *mut *const RawBuffer;
    pw_stream_queue_buffer(Object, *mut *const RawBuffer) -> c_int;
    pw_stream_destroy(Object);
}

/// `spa_hook`, which only the library reads.
pub type Hook = [usize; 6];

/// Version 0 of `pw_stream_events`. Callbacks that we do not use are 0.
#[repr(C)]
pub struct StreamEvents {
    pub version: u32,
    pub destroy: usize,
    pub state_changed: unsafe extern "C" fn(*mut c_void, c_int, c_int, *const c_char),
    pub control_info_and_io_changed: [usize; 2],
    pub param_changed: unsafe extern "C" fn(*mut c_void, u32, *const u32),
    pub add_and_remove_buffer: [usize; 2],
    pub process: unsafe extern "C" fn(*mut c_void),
    pub drained: usize,
}

/// `spa_buffer`.
#[repr(C)]
pub struct RawBuffer {
    pub meta_count: u32,
    pub data_count: u32,
    pub metas: *const Meta,
    pub datas: *const Data,
}

/// `spa_meta`.
#[repr(C)]
pub struct Meta {
    pub kind: u32,
    pub size: u32,
    pub data: *const u8,
}

/// `spa_data`.
#[repr(C)]
pub struct Data {
    kind: u32,
    flags: u32,
    file: i64,
    map_offset: u32,
    pub max_size: u32,
    pub data: *const u8,
    pub chunk: *const Chunk,
}

/// `spa_chunk`.
#[repr(C)]
pub struct Chunk {
    pub offset: u32,
    pub size: u32,
    pub stride: i32,
    pub flags: i32,
}
