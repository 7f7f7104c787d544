//! Writes and reads capture files, independently of the platform's code.

use std::path::Path;

pub type Frames = Vec<Vec<u8>>;

/// A frame whose bytes all depend on its number, which stands behind the Ethernet header.
pub fn frame(number: u32, len: usize) -> Vec<u8> {
    let header = [[0xaa; 6].as_slice(), &[0xbc; 6], &[0x88, 0xb5], &number.to_be_bytes()].concat();
    let filler = (0u32..).map(|index| (index.wrapping_mul(31).wrapping_add(number) >> 2) as u8);
    header.into_iter().chain(filler).take(len).collect()
}

pub fn numbered(count: u32) -> Frames {
    (0..count).map(|number| frame(number, 60 + number as usize % 7)).collect()
}

#[derive(Clone, Copy)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    pub fn words(self, words: &[u32]) -> Vec<u8> {
        let bytes = if matches!(self, Self::Big) { u32::to_be_bytes } else { u32::to_le_bytes };
        words.iter().copied().flat_map(bytes).collect()
    }

    /// Two 16-bit fields as one word.
    pub fn pair(self, first: u32, second: u32) -> u32 {
        if matches!(self, Self::Big) { first << 16 | second } else { second << 16 | first }
    }

    pub fn pcap(self, magic: u32, link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
        let mut file = self.words(&[magic, self.pair(2, 4), 0, 0, 65535, link_type]);
        for frame in frames {
            file.extend(self.words(&[1, 2, frame.len() as u32, frame.len() as u32]));
            file.extend(frame);
        }
        file
    }

    pub fn block(self, kind: u32, fields: &[u32], data: &[u8], options: &[u32]) -> Vec<u8> {
        let padding = vec![0; data.len().next_multiple_of(4) - data.len()];
        let body = [&self.words(fields), data, &padding, &self.words(options)].concat();
        let len = body.len() as u32 + 12;
        [self.words(&[kind, len]), body, self.words(&[len])].concat()
    }

    /// A section with two interfaces, a block of an unknown type, and every type of packet block.
    pub fn pcapng(self, link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
        let mut file = self.block(0x0a0d_0d0a, &[0x1a2b_3c4d, self.pair(1, 0), !0, !0], &[], &[]);
        file.extend(self.block(1, &[self.pair(link_type, 0), 0], &[], &[]));
        file.extend(self.block(1, &[self.pair(link_type, 0), 262_144], &[], &[]));
        file.extend(self.block(0xbad, &[32473], b"vendor data", &[]));
        for (index, frame) in frames.iter().enumerate() {
            let len = frame.len() as u32;
            file.extend(match index % 3 {
                0 => self.block(6, &[1, 0, 0, len, len], frame, &[self.pair(2, 4), 1, 0]),
                1 => self.block(3, &[len], frame, &[]),
                _ => self.block(2, &[self.pair(1, 9), 0, 0, len, len], frame, &[]),
            });
        }
        file
    }
}

pub fn pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    Order::Little.pcap(0xa1b2_c3d4, 1, frames)
}

/// The frames of a little-endian Ethernet pcap file.
pub fn read(path: impl AsRef<Path>) -> Frames {
    let file = std::fs::read(path).unwrap();
    let word = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap()) as usize;
    assert_eq!((word(0) >> 16, word(20)), (0xa1b2, 1));
    let (mut frames, mut at) = (Vec::new(), 24);
    while at < file.len() {
        frames.push(file[at + 16..][..word(at + 8)].to_vec());
        at += 16 + word(at + 8);
    }
    frames
}
