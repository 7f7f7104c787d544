//! Writes frames as a little-endian pcap file with microsecond stamps, which every tool reads.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::event::MAX_PACKET_LEN;
use crate::rte::Mbuf;

pub struct Writer(BufWriter<File>);

impl Writer {
    /// Empties the file, and writes its header.
    pub fn begin(file: File) -> io::Result<Self> {
        if file.metadata()?.is_file() {
            file.set_len(0)?;
        }
        let mut writer = Self(BufWriter::with_capacity(1 << 16, file));
        // Magic number, version 2.4, two unused words, snapshot length, Ethernet.
        writer.words([0xa1b2_c3d4, 2 | 4 << 16, 0, 0, MAX_PACKET_LEN as u32, 1])?;
        writer.0.flush().map(|()| writer)
    }

    fn words<const N: usize>(&mut self, words: [u32; N]) -> io::Result<()> {
        self.0.write_all(words.map(u32::to_le_bytes).as_flattened())
    }

    /// Writes the frames through to the file, so that a packet counted as sent is there.
    pub fn write(&mut self, packets: &[Mbuf]) -> io::Result<()> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        for packet in packets {
            let len = packet.len() as u32;
            self.words([now.as_secs() as u32, now.subsec_micros(), len, len])?;
            packet.segments().try_for_each(|segment| self.0.write_all(segment))?;
        }
        self.0.flush()
    }
}
