//! Reads the text files that people write: routes, rules and keys.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use odp::Result;
use zeroize::Zeroizing;

use super::invalid;

const MAX_FILE_MIB: u64 = 256;

/// A file in UTF-8, or in UTF-16 with a byte order mark. Other bytes do no harm in comments.
pub fn read_text(path: &Path) -> Result<String> {
    let name = path.display();
    let limit = MAX_FILE_MIB << 20;
    // With room from the start, a file that holds keys leaves no copy behind as the buffer grows.
    let len = path.metadata().map_or(0, |metadata| metadata.len().min(limit));
    let mut bytes = Zeroizing::new(Vec::with_capacity(len as usize + 1));
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|cause| invalid(format!("{name} cannot be read: {cause}")))?;
    if bytes.len() as u64 > limit {
        return Err(invalid(format!("{name} is longer than the limit of {MAX_FILE_MIB} MiB")));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        String::from_utf16_lossy(&Zeroizing::new(Vec::from_iter(units)))
    };
    Ok(match bytes[..] {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    })
}

/// The lines, which end with LF, CRLF or CR.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|line| line.trim_end_matches('\r').split('\r'))
}
