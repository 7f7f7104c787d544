//! The optional name of an ODP object, held in place.

use std::fmt;

use odp_api::Result;

/// ODP's limit for pools, queues, groups and timer pools, less the C string's NUL.
pub type Name = Label<31>;

/// A name, or none. It prints quoted, or as "(unnamed)".
#[derive(Clone, Copy, Default)]
pub struct Label<const MAX_LEN: usize>(Option<(u8, [u8; MAX_LEN])>);

impl<const MAX_LEN: usize> Label<MAX_LEN> {
    /// Fails for a name that is too long, or that C could not hold.
    pub fn new(name: Option<&str>) -> Result<Self> {
        let Some(name) = name else { return Ok(Self(None)) };
        let (len, start) = (name.len(), &name[..name.floor_char_boundary(MAX_LEN)]);
        ensure!(
            len <= MAX_LEN,
            Invalid,
            "the name '{start}…' has {len} bytes; the limit is {MAX_LEN}"
        );
        ensure!(!name.contains('\0'), Invalid, "the name {name:?} contains a NUL character");
        let mut bytes = [0; MAX_LEN];
        bytes[..len].copy_from_slice(name.as_bytes());
        Ok(Self(Some((len as u8, bytes))))
    }

    /// The name, if there is one.
    pub fn get(&self) -> Option<&str> {
        let (len, bytes) = self.0.as_ref()?;
        str::from_utf8(&bytes[..usize::from(*len)]).ok()
    }
}

impl<const MAX_LEN: usize> fmt::Display for Label<MAX_LEN> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.get() {
            Some(name) => write!(f, "'{name}'"),
            None => f.write_str("(unnamed)"),
        }
    }
}
