//! Secret keys.

use std::fmt;

use zeroize::Zeroizing;

/// A secret key. Its bytes are wiped when it is dropped, and `Debug` shows only their number.
#[derive(Clone, Default)]
pub struct Key(Zeroizing<Box<[u8]>>);

impl Key {
    /// A copy of the bytes. The caller wipes the original.
    pub fn new(bytes: &[u8]) -> Self {
        Self(Zeroizing::new(bytes.into()))
    }

    /// The length in bytes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether it has no bytes, as for an algorithm that takes no key.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The secret bytes.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({} bytes)", self.len())
    }
}
