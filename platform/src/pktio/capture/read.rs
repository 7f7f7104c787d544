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
/// The pcapng options that declare a frame check sequence: `if_fcslen` and `epb_flags`.
const FCS_LEN_OPTION: u32 = 13;
const FLAGS_OPTION: u32 = 2;
/// In a pcap file's link word: whether its top four bits give that sequence's length.
const FCS_LEN_PRESENT: u32 = 1 << 26;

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

#[derive(Clone, Copy)]
struct Interface {
    link_type: u32,
    snap_len: u32,
    fcs_len: u32,
}

pub struct Reader<R> {
    source: BufReader<R>,
    big_endian: bool,
    /// The interfaces of the current pcapng section; `None` in a pcap file.
    interfaces: Option<Vec<Interface>>,
    /// The bytes of frame check sequence that end each frame of a pcap file.
    fcs_len: u32,
    frame: Vec<u8>,
    /// Frames read since the start, and how many of them the capturing tool had shortened.
    pub frames: u64,
    pub shortened: u64,
}

impl<R: Read + Seek> Reader<R> {
    pub fn new(source: R) -> io::Result<Self> {
        let source = BufReader::with_capacity(1 << 16, source);
        let mut reader = Self {
            source,
            big_endian: false,
            interfaces: None,
            fcs_len: 0,
            frame: Vec::new(),
            frames: 0,
            shortened: 0,
        };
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
        self.fcs_len = if link & FCS_LEN_PRESENT != 0 { 2 * (link >> 28) } else { 0 };
        check_link_type(link & 0xffff)
    }

    fn read_frame(&mut self, captured: u32) -> io::Result<()> {
        if captured as usize > MAX_PACKET_LEN {
            let cause = format!("a frame claims {captured} bytes; the limit is {MAX_PACKET_LEN}");
            return Err(self.damaged(&cause));
        }
        self.frame.resize(captured as usize, 0);
        self.source.read_exact(&mut self.frame)
    }

    /// Takes the frame check sequence off the frame. A shortened frame has a part of it, or none.
    fn strip_fcs(&mut self, original: u32, fcs_len: u32) -> io::Result<()> {
        let whole = self.frame.len().max(original as usize);
        let data = whole.checked_sub(fcs_len as usize);
        let data =
            data.ok_or_else(|| self.damaged("a frame is shorter than its check sequence"))?;
        self.shortened += u64::from(self.frame.len() < data);
        self.frame.truncate(data);
        Ok(())
    }

    fn next_record(&mut self) -> io::Result<bool> {
        if self.source.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let [_seconds, _fraction, captured, original] = self.words()?;
        self.read_frame(captured)?;
        self.strip_fcs(original, self.fcs_len).map(|()| true)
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

    /// Ends a block whose options follow its first `read` bytes. Returns the first word of the option
    /// `wanted`, if it has that.
    fn end_options(&mut self, len: u32, read: u32, wanted: u32) -> io::Result<Option<u32>> {
        let mut found = None;
        let mut next = read.next_multiple_of(4);
        self.source.seek_relative((next - read).into())?;
        while found.is_none() && len.saturating_sub(next) >= 8 {
            let [header] = self.words()?;
            next += 4;
            let code = self.first_half(header);
            let mut size = self.first_half(header.rotate_left(16)).next_multiple_of(4);
            if code == 0 {
                break;
            } else if size > len - next - 4 {
                return Err(self.damaged("an option is longer than its block"));
            }
            next += size;
            if code == wanted && size != 0 {
                found = Some(self.words::<1>()?[0]);
                size -= 4;
            }
            self.source.seek_relative(size.into())?;
        }
        self.end_block(len, next).map(|()| found)
    }

    /// The rest of an interface description block, after its length.
    fn interface_description(&mut self, len: u32) -> io::Result<()> {
        let [link, snap_len] = self.words()?;
        let option = self.end_options(len, 16, FCS_LEN_OPTION)?.unwrap_or(0);
        let declared = if self.big_endian { option >> 24 } else { option & 0xff };
        // The format says bits, but its example is 4, and tools write either.
        let fcs_len = if declared < 8 { declared } else { declared / 8 };
        let interface = Interface { link_type: self.first_half(link), snap_len, fcs_len };
        self.interfaces.get_or_insert_default().push(interface);
        Ok(())
    }

    fn interface(&self, index: u32) -> io::Result<Interface> {
        let interface = self.interfaces.as_ref().and_then(|all| all.get(index as usize));
        let interface =
            interface.ok_or_else(|| self.damaged("a frame's interface is not described"))?;
        check_link_type(interface.link_type).map(|()| *interface)
    }

    fn next_block(&mut self) -> io::Result<bool> {
        while !self.source.fill_buf()?.is_empty() {
            let [kind] = self.words()?;
            if kind == SECTION {
                self.section_header()?;
                continue;
            }
            let [len] = self.words()?;
            let (original, fcs_len) = match kind {
                PACKET | OLD_PACKET => {
                    let [index, _high, _low, captured, original] = self.words()?;
                    let index = if kind == PACKET { index } else { self.first_half(index) };
                    let interface = self.interface(index)?;
                    self.read_frame(captured)?;
                    let flags = self.end_options(len, 28 + captured, FLAGS_OPTION)?.unwrap_or(0);
                    let own = flags >> 5 & 0xf;
                    (original, if own == 0 { interface.fcs_len } else { own })
                }
                SIMPLE_PACKET => {
                    let [original] = self.words()?;
                    let Interface { snap_len, fcs_len, .. } = self.interface(0)?;
                    let captured = if snap_len == 0 { original } else { original.min(snap_len) };
                    self.read_frame(captured)?;
                    self.end_block(len, 12 + captured)?;
                    (original, fcs_len)
                }
                INTERFACE => {
                    self.interface_description(len)?;
                    continue;
                }
                _ => {
                    self.end_block(len, 8)?;
                    continue;
                }
            };
            return self.strip_fcs(original, fcs_len).map(|()| true);
        }
        Ok(false)
    }
}
