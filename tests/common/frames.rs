//! Frames with real protocols in them. Their checksums are computed here, apart from the platform's.

pub const TO: [u8; 6] = [2, 0, 0, 0, 0, 9];

pub fn ethernet(tags: &[u16], kind: u16, payload: &[u8]) -> Vec<u8> {
    let tags = tags.iter().flat_map(|tag| [tag.to_be_bytes(), [0, 5]].concat());
    [&TO[..], &[2, 0, 0, 0, 0, 1], &tags.collect::<Vec<_>>(), &kind.to_be_bytes(), payload].concat()
}

pub fn sum(bytes: &[u8]) -> [u8; 2] {
    let mut sum: u32 = bytes
        .chunks(2)
        .map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)))
        .sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    (!(sum as u16)).to_be_bytes()
}

/// A transport header and `len` bytes of data, sound between these addresses.
fn transport(protocol: u8, addresses: &[u8], port: u16, len: usize) -> Vec<u8> {
    let (header, field) = match protocol {
        6 => ([&[0; 8][..], &[0x50, 0x10, 1, 0], &[0; 4]].concat(), 16),
        17 => ([(8 + len as u16).to_be_bytes(), [0; 2]].concat(), 6),
        _ => (vec![0; 8], 8),
    };
    let data: Vec<u8> = (0..len).map(|at| (at * 7) as u8).collect();
    let mut all = [&port.to_be_bytes()[..], &[0x30, 0x39], &header, &data].concat();
    if protocol == 132 {
        let step = |crc: u32, _| crc >> 1 ^ if crc & 1 != 0 { 0x82f6_3b78 } else { 0 };
        let crc = !all.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step));
        all[8..12].copy_from_slice(&crc.to_le_bytes());
    } else {
        let value =
            sum(&[addresses, &[0, protocol], &(all.len() as u16).to_be_bytes(), &all].concat());
        all[field..field + 2].copy_from_slice(&if value == [0; 2] && protocol == 17 {
            [0xff; 2]
        } else {
            value
        });
    }
    all
}

pub fn ipv4(protocol: u8, options: &[u8], fragment: u16, port: u16, len: usize) -> Vec<u8> {
    let addresses = [10, 0, 0, 1, 10, 0, 0, 2];
    let payload = transport(protocol, &addresses, port, len);
    let total = ((20 + options.len() + payload.len()) as u16).to_be_bytes();
    let mut header = [
        &[0x45 + options.len() as u8 / 4, 0][..],
        &total,
        &[0, 1],
        &fragment.to_be_bytes(),
        &[64, protocol, 0, 0],
        &addresses,
        options,
    ]
    .concat();
    let checksum = sum(&header);
    header[10..12].copy_from_slice(&checksum);
    [header, payload].concat()
}

/// Each extension header is its type and its last six bytes.
pub fn ipv6(protocol: u8, extensions: &[(u8, [u8; 6])], port: u16, len: usize) -> Vec<u8> {
    let addresses =
        [1, 2].map(|host| [&[0x20, 0x01, 0x0d, 0xb8][..], &[0; 11], &[host]].concat()).concat();
    let (mut next, mut payload) = (protocol, transport(protocol, &addresses, port, len));
    for (kind, rest) in extensions.iter().rev() {
        (next, payload) = (*kind, [&[next, 0][..], rest, &payload].concat());
    }
    [&[0x60, 0, 0, 0][..], &(payload.len() as u16).to_be_bytes(), &[next, 64], &addresses, &payload]
        .concat()
}

pub fn udp(port: u16, len: usize) -> Vec<u8> {
    ethernet(&[], 0x0800, &ipv4(17, &[], 0, port, len))
}

/// One of each kind that has checksums, with the offsets of those.
pub fn summed(len: usize) -> Vec<(Vec<u8>, Vec<usize>)> {
    let both = |(protocol, field): (u8, usize)| {
        [
            (ethernet(&[], 0x0800, &ipv4(protocol, &[], 0, 7, len)), vec![24, 34 + field]),
            (
                ethernet(&[0x8100], 0x0800, &ipv4(protocol, &[1; 4], 0, 7, len)),
                vec![28, 42 + field],
            ),
            (ethernet(&[], 0x86dd, &ipv6(protocol, &[], 7, len)), vec![54 + field]),
            (
                ethernet(&[], 0x86dd, &ipv6(protocol, &[(0, [1, 4, 0, 0, 0, 0])], 7, len)),
                vec![62 + field],
            ),
        ]
    };
    [(17, 6), (6, 16), (132, 8)].into_iter().flat_map(both).collect()
}

pub fn damaged(frame: &[u8], places: &[usize]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    places.iter().for_each(|&at| frame[at] ^= 0x55);
    frame
}
