//! The packet parser: a short way for the frames that most traffic consists of, beside the general
//! one. Wherever the short way gives an answer, it is the general one's.

mod fields;
mod frame;
mod general;
mod plain;

pub use fields::Field;
use frame::Frame;
pub use plain::parse_plain;

use crate::{Headers, ParseParams};

impl Headers {
    /// Parses the frame that consists of these segments.
    #[inline]
    pub fn parse<'a, S>(segments: S, params: &ParseParams) -> Self
    where
        S: IntoIterator<Item = &'a [u8], IntoIter: Clone>,
    {
        let segments = segments.into_iter();
        let frame = Frame::new(segments.clone());
        parse_plain(frame.first, frame.len, params)
            .unwrap_or_else(|| parse_general(segments, params))
    }
}

/// Parses any frame, without trying the short way.
#[inline(never)]
pub fn parse_general<'a>(
    segments: impl Iterator<Item = &'a [u8]> + Clone,
    params: &ParseParams,
) -> Headers {
    let frame = Frame::new(segments);
    let mut headers = Headers::parse_general(&frame, params);
    if !params.checksums.is_empty() {
        headers.check(&frame, params.checksums);
    }
    headers
}
