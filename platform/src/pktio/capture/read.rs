//! Reads the frames of a pcap or pcapng file, of either byte order.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};

use crate::event::MAX_PACKET_LEN;

const ETHERNET: u32 = 1;
const PCAP_MICROSECONDS: u32 = 0xa1b2_c3d4;
const PCAP_NANOSECONDS: u32 = 0xa1b2_3c4d;
const SECTION: u32 = 0x0a0d_0d0a;
const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const PACKET: u32 = 6;

fn bad(cause: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause)
}

fn check_link_type(link_type: u32) -> io::Result<()> {
    let name = match link_type {
        ETHERNET => return Ok(()),
        0 | 108 => " (BSD loopback)",
        12 | 101 | 228 | 229 => " (raw IP)",
        105 | 127 => " (Wi-Fi)",
        113 => " (LINUX_SLL, from tcpdump -i any)",
        276 => " (LINUX_SLL2, from tcpdump -i any)",
        _ => "",
    };
    Err(bad(format!(
        "its link type is {link_type}{name}, not Ethernet: capture on one Ethernet interface"
    )))
}

struct Interface {
    link_type: u32,
    snap_len: u32,
}

pub struct Reader<R> {
    source: BufReader<R>,
    big_endian: bool,
    /// The interfaces of the current pcapng section; `None` in a pcap file.
    interfaces: Option<Vec<Interface>>,
    frame: Vec<u8>,
    /// Frames read since the start, and how many of them the capturing tool had shortened.
    pub frames: u64,
    pub shortened: u64,
}

impl<R: Read + Seek> Reader<R> {
    pub fn new(source: R) -> io::Result<Self> {
        let source = BufReader::with_capacity(1 << 16, source);
        let frame = Vec::new();
        let mut reader =
            Self { source, big_endian: false, interfaces: None, frame, frames: 0, shortened: 0 };
        reader.rewind().map(|()| reader)
    }

    pub fn rewind(&mut self) -> io::Result<()> {
        self.source.rewind()?;
        (self.frames, self.shortened) = (0, 0);
        self.file_header().map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => bad("it is empty or cut off within its file header".into()),
            _ => error,
        })
    }

    /// Moves to the next frame; `false` at the end of the file.
    pub fn advance(&mut self) -> io::Result<bool> {
        let found = if self.interfaces.is_some() { self.next_block() } else { self.next_record() };
        let frames = self.frames;
        self.frames += u64::from(matches!(found, Ok(true)));
        found.map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => {
                bad(format!("it is cut off (truncated) after {frames} whole frames"))
            }
            _ => error,
        })
    }

    pub fn frame(&self) -> &[u8] {
        &self.frame
    }

    fn words<const N: usize>(&mut self) -> io::Result<[u32; N]> {
        let mut words = [[0; 4]; N];
        self.source.read_exact(words.as_flattened_mut())?;
        Ok(words.map(if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes }))
    }

    /// The 16-bit field that comes first in a word.
    fn first_half(&self, word: u32) -> u32 {
        if self.big_endian { word >> 16 } else { word & 0xffff }
    }

    fn damaged(&self, cause: &str) -> io::Error {
        bad(format!("it is damaged after {} whole frames: {cause}", self.frames))
    }

    fn file_header(&mut self) -> io::Result<()> {
        self.big_endian = false;
        let [magic] = self.words()?;
        let is_pcap = |magic| matches!(magic, PCAP_MICROSECONDS | PCAP_NANOSECONDS);
        if magic == SECTION {
            return self.section_header();
        } else if magic & 0xffff == 0x8b1f {
            return Err(bad("it is compressed: gunzip it first".into()));
        } else if !is_pcap(magic) && !is_pcap(magic.swap_bytes()) {
            return Err(bad("it is neither a pcap nor a pcapng file".into()));
        }
        (self.big_endian, self.interfaces) = (!is_pcap(magic), None);
        let [_version, _zone, _accuracy, _snap_len, link] = self.words()?;
        // The upper half only says whether frames end in a checksum.
        check_link_type(link & 0xffff)
    }

    fn read_frame(&mut self, captured: u32, original: u32) -> io::Result<()> {
        if captured as usize > MAX_PACKET_LEN {
            let cause = format!("a frame claims {captured} bytes; the limit is {MAX_PACKET_LEN}");
            return Err(self.damaged(&cause));
        }
        self.shortened += u64::from(captured < original);
        self.frame.resize(captured as usize, 0);
        self.source.read_exact(&mut self.frame)
    }

    fn next_record(&mut self) -> io::Result<bool> {
        if self.source.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let [_seconds, _fraction, captured, original] = self.words()?;
        self.read_frame(captured, original).map(|()| true)
    }

    /// The rest of a section header block, after its type.
    fn section_header(&mut self) -> io::Result<()> {
        let [mut len, order] = self.words()?;
        if order == BYTE_ORDER.swap_bytes() {
            (self.big_endian, len) = (!self.big_endian, len.swap_bytes());
        } else if order != BYTE_ORDER {
            return Err(self.damaged("a section has no byte-order mark"));
        }
        self.interfaces.get_or_insert_default().clear();
        self.end_block(len, 12)
    }

    /// Skips the rest of a block of `len` bytes, of which `read` are behind us.
    fn end_block(&mut self, len: u32, read: u32) -> io::Result<()> {
        let rest = len.checked_sub(read + 4).filter(|_| len.is_multiple_of(4));
        let rest =
            rest.ok_or_else(|| self.damaged("a block's length does not fit its contents"))?;
        self.source.seek_relative(rest.into())?;
        match self.words()? == [len] {
            true => Ok(()),
            false => Err(self.damaged("a block's two lengths differ")),
        }
    }

    fn interface(&self, index: u32) -> io::Result<&Interface> {
        let interface = self.interfaces.as_ref().and_then(|all| all.get(index as usize));
        let interface =
            interface.ok_or_else(|| self.damaged("a frame's interface is not described"))?;
        check_link_type(interface.link_type).map(|()| interface)
    }

    fn next_block(&mut self) -> io::Result<bool> {
        while !self.source.fill_buf()?.is_empty() {
            let [kind] = self.words()?;
            if kind == SECTION {
                self.section_header()?;
                continue;
            }
            let [len] = self.words()?;
            let (header, captured, original) = match kind {
                PACKET | OLD_PACKET => {
                    let [index, _high, _low, captured, original] = self.words()?;
                    self.interface(if kind == PACKET { index } else { self.first_half(index) })?;
                    (28, captured, original)
                }
                SIMPLE_PACKET => {
                    let [original] = self.words()?;
                    let snap_len = self.interface(0)?.snap_len;
                    (12, if snap_len == 0 { original } else { original.min(snap_len) }, original)
                }
                INTERFACE => {
                    let [link, snap_len] = self.words()?;
                    let interface = Interface { link_type: self.first_half(link), snap_len };
                    self.interfaces.get_or_insert_default().push(interface);
                    self.end_block(len, 16)?;
                    continue;
                }
                _ => {
                    self.end_block(len, 8)?;
                    continue;
                }
            };
            self.read_frame(captured, original)?;
            return self.end_block(len, header + captured).map(|()| true);
        }
        Ok(false)
    }
}
