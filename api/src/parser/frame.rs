//! Reading a frame that lies in segments. Every read is checked against its end.

/// A frame in any number of segments.
pub struct Frame<'a, S> {
    pub first: &'a [u8],
    segments: S,
    pub len: usize,
}

impl<'a, S: Iterator<Item = &'a [u8]> + Clone> Frame<'a, S> {
    #[inline]
    pub fn new(segments: S) -> Self {
        let (first, len) =
            (segments.clone().next().unwrap_or_default(), segments.clone().map(<[u8]>::len).sum());
        Self { first, segments, len }
    }

    /// The pieces of a stretch, as far as the frame has them.
    pub fn pieces(&self, mut start: usize, mut len: usize) -> impl Iterator<Item = &'a [u8]> {
        self.segments.clone().map(move |segment| {
            let rest = segment.get(start..).unwrap_or_default();
            let piece = &rest[..rest.len().min(len)];
            (start, len) = (start.saturating_sub(segment.len()), len - piece.len());
            piece
        })
    }

    #[inline]
    pub fn get<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.first.get(at..).and_then(<[u8]>::first_chunk).copied().or_else(|| self.gather(at))
    }

    #[cold]
    fn gather<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        (bytes.iter_mut().zip(self.pieces(at, N).flatten()).map(|(to, from)| *to = *from).count()
            == N)
            .then_some(bytes)
    }

    #[inline]
    pub fn word(&self, at: usize) -> Option<u16> {
        self.get(at).map(u16::from_be_bytes)
    }
}
