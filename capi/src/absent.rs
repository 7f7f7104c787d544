//! The calls of features that are absent. `absent_chapters.c` has the whole chapters.

use crate::prelude::*;

/// Reports the failure of a function of an absent chapter.
#[unsafe(no_mangle)]
unsafe extern "C" fn odprs_absent(function: *const c_char, chapter: *const c_char) {
    // SAFETY: C passes two strings.
    let (function, chapter) = unsafe { (text(function), text(chapter)) };
    run(&function.unwrap_or_default(), || absent(&chapter.unwrap_or_default()))
}

/// No port computes the sum, so the range is empty.
#[unsafe(no_mangle)]
extern "C" fn odp_packet_ones_comp(_pkt: odp_packet_t, range: Out<odp_packet_data_range_t>) -> u16 {
    run("odp_packet_ones_comp", || {
        range.clear()?;
        Ok(0)
    })
}
