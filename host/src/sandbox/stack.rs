//! Whether a guest can run in place, on the stack of the thread that asks.

/// Whether this thread's stack has room for a guest that uses all that it may.
#[inline]
pub(super) fn has_room() -> bool {
    thread_local!(static STACK: std::ops::Range<usize> = thread_stack().unwrap_or(0..0));
    let marker = 0_u8;
    let here = (&raw const marker).addr();
    let needed = crate::model::limits::GUEST_STACK_BYTES + crate::model::limits::HOST_STACK_BYTES;
    STACK.with(|stack| stack.contains(&here) && here - stack.start >= needed)
}

#[cfg(target_os = "linux")]
fn thread_stack() -> Option<std::ops::Range<usize>> {
    let (mut attributes, mut start, mut size) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only if the first call filled them in.
    unsafe {
        (libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0).then_some(())?;
        let status = libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        (status == 0).then(|| start.addr()..start.addr() + size)
    }
}

/// Where the stack's extent is not known, every call gets a fiber.
#[cfg(not(target_os = "linux"))]
fn thread_stack() -> Option<std::ops::Range<usize>> {
    None
}
