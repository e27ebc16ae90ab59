//! The priority of threads that serve clients.

/// Lets the radios and the gateway have the processors first, also in a process that was started
/// with real-time priority. On Linux both belong to a thread, and pass to those that it starts.
#[allow(unsafe_code)]
pub(crate) fn give_way() {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeros is a valid `sched_param`, and the calls touch no other memory of ours.
    unsafe {
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_OTHER, &std::mem::zeroed());
        libc::nice(10);
    }
}
