//! Hints to the processor and the kernel. Builds and estimates mostly wait for memory.
#![allow(unsafe_code, reason = "neither hint has a safe form")]

/// Starts to load `items[index]` into the cache. The index may be out of range.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_address(items.as_ptr().wrapping_add(index));
}

/// The same for any address at all.
#[inline(always)]
pub fn prefetch_address<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for huge pages under a vector's memory, which spares random access most of its TLB misses.
pub fn prefer_huge_pages<T>(vec: &Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = vec.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
    let bytes = (vec.capacity() * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if bytes > 0 {
        #[cfg(target_os = "linux")]
        // SAFETY: the range is within the vector, and the advice changes no contents.
        unsafe {
            libc::madvise(vec.as_ptr().wrapping_byte_add(skipped).cast_mut().cast(), bytes, libc::MADV_HUGEPAGE);
        }
    }
}
