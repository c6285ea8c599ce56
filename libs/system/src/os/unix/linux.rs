//! This process's memory.

/// Gives the system back what has been freed. Unasked, glibc keeps it, a few screens' worth after a session.
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    #[allow(unsafe_code, reason = "a function of the C library")]
    {
        // SAFETY: this is glibc's signature, and the function may be called with any value, from any thread.
        unsafe extern "C" {
            safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}
