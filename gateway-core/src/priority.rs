//! The priority of threads. On Linux it belongs to a thread, and passes to those that it starts.
#![allow(unsafe_code)]

/// Lets the radios and the gateway have the processors before a thread that serves clients.
pub(crate) fn give_way() {
    leave_real_time();
    #[cfg(target_os = "linux")]
    // SAFETY: `nice` takes and returns plain integers, and touches no memory of ours.
    unsafe {
        libc::nice(10);
    }
}

/// Ends this thread's real-time scheduling, and says whether it had any.
pub(crate) fn leave_real_time() -> bool {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeros is a valid `sched_param`, and the calls touch no other memory of ours.
    unsafe {
        let (own, mut policy, mut priority) = (libc::pthread_self(), 0, std::mem::zeroed());
        libc::pthread_getschedparam(own, &mut policy, &mut priority);
        [libc::SCHED_FIFO, libc::SCHED_RR].contains(&policy)
            && libc::pthread_setschedparam(own, libc::SCHED_OTHER, &std::mem::zeroed()) == 0
    }
    #[cfg(not(target_os = "linux"))]
    false
}
