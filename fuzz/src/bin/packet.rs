//! The packet parser: no panic, no offset past the end, and the same result in any segments and
//! by either way.

#![no_main]

use odp_api::{ChecksumStatus, Checksums, Headers, ParseParams, Protocol};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[start, size], frame)) = input.split_first_chunk() else { return };
    let protocol = [Protocol::Ethernet, Protocol::Ipv4, Protocol::Ipv6][usize::from(start) % 3];
    let params = ParseParams::new()
        .protocol(protocol)
        .offset(usize::from(start) / 64)
        .checksums(Checksums::all());
    let headers = Headers::parse([frame], &params);
    assert_eq!(Headers::parse(frame.chunks(usize::from(size) + 1), &params), headers);
    assert_eq!(odp_api::implementor::parse_general([frame].into_iter(), &params), headers);
    assert!(headers.l4_offset.is_none_or(|offset| usize::from(offset) <= frame.len()));
    headers.flow_hash([frame].into_iter(), true);

    // What insertion writes passes the check.
    let mut mended = frame.to_vec();
    for field in headers.checksum_fields([frame].into_iter()).into_iter().flatten() {
        mended[field.offset..][..field.width()]
            .copy_from_slice(&field.value([frame].into_iter())[..field.width()]);
    }
    let again = Headers::parse([&mended[..]], &params);
    assert!(![again.l3_checksum, again.l4_checksum].contains(&ChecksumStatus::Bad));
});
