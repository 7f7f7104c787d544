//! Checking a received packet's checksums, and inserting those of one that is to be sent.
//!
//! Insertion writes into the frame, so it takes no stored offset on trust. It reads the frame's own
//! headers, and the stored ones only say which IP header is meant.

use odp_api::implementor::Field;
use odp_api::{
    ChecksumStatus, Checksums, Headers, Packet as _, PacketFlags, ParseParams, Protocol,
};

use super::Packet;

const IP: PacketFlags = PacketFlags::IPV4.union(PacketFlags::IPV6);
const AUTHENTICATION_HEADER: u8 = 51;

fn is_sound_ip(headers: &Headers) -> bool {
    headers.flags.intersects(IP) && !headers.flags.contains(PacketFlags::L3_ERROR)
}

impl Packet {
    /// Keeps of a NIC's verdicts those that can be trusted: a good one, of a checksum that it was
    /// `asked` to check, in a frame that it has understood. A NIC calls good whatever it has not
    /// checked, and one calls a UDP packet with no checksum bad.
    #[inline]
    pub(crate) fn sift_checksum_statuses(&mut self, asked: Checksums) {
        let reported = self.0.reported_checksums().unwrap_or_default();
        // The packet type says nothing of IPv6's extension headers, or of a UDP checksum of 0.
        let is_settled = reported.is_empty() || reported == Checksums::IPV4 | Checksums::TCP;
        let trusted = asked & if is_settled { reported } else { reported & self.plain_checksums() };
        let keep = |status, kinds| match status {
            ChecksumStatus::Good if trusted.intersects(kinds) => status,
            _ => ChecksumStatus::Unknown,
        };
        let [l3, l4] = self.0.checksum_statuses();
        self.0.set_checksum_statuses([keep(l3, Checksums::IPV4), keep(l4, !Checksums::IPV4)]);
    }

    /// The checksums that a NIC can have checked, going by the frame's own headers.
    fn plain_checksums(&self) -> Checksums {
        let own = self.parse_now(&ParseParams::new());
        if own.has_error() || own.flags.contains(PacketFlags::IP_OPTIONS) {
            return Checksums::empty();
        }
        let field = own.l4_offset.map(|l4| usize::from(l4) + 6);
        match field.and_then(|field| self.data().get(field..field + 2)) {
            None | Some([0, 0]) => !Checksums::UDP,
            Some(_) => Checksums::all(),
        }
    }

    /// Checks those of the `wanted` checksums that the device has left open.
    #[inline]
    pub(crate) fn check_checksums(&mut self, wanted: Checksums) {
        let known = self.0.checksum_statuses();
        // With the NIC's packet type, a frame that it has checked is not read at all.
        let mut open = wanted & self.0.reported_checksums().unwrap_or(Checksums::all());
        for (status, kinds) in known.into_iter().zip([Checksums::IPV4, !Checksums::IPV4]) {
            if status != ChecksumStatus::Unknown {
                open -= kinds;
            }
        }
        if !open.is_empty() {
            let headers =
                self.with_port_statuses(self.parse_now(&ParseParams::new().checksums(open)));
            self.0.set_checksum_statuses([headers.l3_checksum, headers.l4_checksum]);
        }
    }

    /// Inserts the `wanted` checksums, as far as the packet does not override that. Those in `device`
    /// are left to the device, if the packet is one that any device gets right.
    pub(crate) fn insert_checksums(&mut self, wanted: Checksums, device: Checksums) {
        let own = self.parse_now(&ParseParams::new());
        let meant = self.meant_headers(&own);
        let headers = meant.unwrap_or(own);
        let can_offload = !device.is_empty() && meant.is_none() && self.0.can_request_checksums();
        let lengths = can_offload.then(|| self.offload_lengths(&own)).flatten();

        let mut offloaded = Checksums::empty();
        for field in self.fields_to_insert(&headers, wanted) {
            let offload = device.contains(field.kind) && lengths.is_some();
            if self.write_checksum(field, offload) && offload {
                offloaded |= field.kind;
            }
        }
        match lengths.filter(|_| !offloaded.is_empty()) {
            // SAFETY: the first segment has been written, so it is unshared, and `offload_lengths`
            // has checked the headers.
            Some(lengths) => unsafe {
                self.0.request_checksums(offloaded, own.flags.contains(PacketFlags::IPV4), lengths);
            },
            None => self.0.cancel_offloads(),
        }
    }

    /// The same for the IP packet at `offset`, with no device.
    pub(crate) fn insert_checksums_at(&mut self, offset: usize, is_ipv6: bool, wanted: Checksums) {
        let protocol = if is_ipv6 { Protocol::Ipv6 } else { Protocol::Ipv4 };
        let headers = self.parse_now(&ParseParams::new().offset(offset).protocol(protocol));
        for field in self.fields_to_insert(&headers, wanted) {
            self.write_checksum(field, false);
        }
    }

    /// The `wanted` checksums that the frame has, as far as the packet does not override that.
    #[inline]
    fn fields_to_insert(
        &self,
        headers: &Headers,
        wanted: Checksums,
    ) -> impl Iterator<Item = Field> + use<> {
        let fields = headers.checksum_fields(self.segments());
        fields.into_iter().zip(self.insertion_overrides()).filter_map(move |(field, insert)| {
            field.filter(|field| insert.unwrap_or(wanted.contains(field.kind)))
        })
    }

    /// Writes the checksum, or what a device starts from. It fails for a shared segment.
    fn write_checksum(&mut self, field: Field, offload: bool) -> bool {
        let value = match offload {
            true => (u32::from(field.seed) << 16).to_be_bytes(),
            false => field.value(self.segments()),
        };
        self.write_at(field.offset, &value[..field.width()]).is_ok()
    }

    /// The headers that the sender means, if they are not `own`, which the frame has as Ethernet:
    /// those inside a tunnel, say, or of a frame with no link layer.
    fn meant_headers(&self, own: &Headers) -> Option<Headers> {
        let stored = self.stored_headers()?;
        let network = self.meant_network(&stored, own);
        self.behind_authentication_header(&stored, network.as_ref().unwrap_or(own)).or(network)
    }

    /// The parser stops at an authentication header, and so does insertion, unless the sender has set
    /// a transport offset behind it. The header itself says what follows, and where.
    fn behind_authentication_header(&self, stored: &Headers, found: &Headers) -> Option<Headers> {
        let is_meant = found.l4_type == Some(AUTHENTICATION_HEADER)
            && stored.l4_offset.zip(stored.l3_offset).is_some_and(|(l4, l3)| {
                l4.checked_sub(l3) > found.l4_offset.zip(found.l3_offset).map(|(l4, l3)| l4 - l3)
            });
        let start = found.l4_offset.filter(|_| is_meant)?;
        let mut bytes = [0; 2];
        self.read_at(start.into(), &mut bytes).ok()?;
        let [next_header, words] = bytes;
        let mut headers = *found;
        headers.l4_offset = Some(start.checked_add(4 * (u16::from(words) + 2))?);
        headers.flags |= match next_header {
            6 => PacketFlags::TCP,
            17 => PacketFlags::UDP,
            132 => PacketFlags::SCTP,
            _ => return None,
        };
        Some(headers)
    }

    fn meant_network(&self, stored: &Headers, own: &Headers) -> Option<Headers> {
        let offset = stored.l3_offset?;
        let lies_in_own_headers = own.flags.intersects(IP)
            && (own.l3_offset == Some(offset) || own.l4_offset.is_some_and(|l4| offset < l4));
        let is_named_by_ethernet =
            stored.flags.contains(PacketFlags::ETH) && own.l3_offset == Some(offset);
        let is_other_protocol = !stored.flags.intersects(IP)
            && (stored.l3_type.is_some()
                || stored.flags.contains(PacketFlags::ARP)
                || is_named_by_ethernet);
        if lies_in_own_headers || is_other_protocol {
            return None;
        }
        let mut first = [0];
        self.read_at(offset.into(), &mut first).ok()?;
        let protocol = if first[0] >> 4 == 6 { Protocol::Ipv6 } else { Protocol::Ipv4 };
        let found = self.parse_now(&ParseParams::new().offset(offset.into()).protocol(protocol));
        // Edits that cancel out leave the offsets right, and then both of them fit the frame.
        let is_current = !self.0.offsets_are_stale() || stored.l4_offset == found.l4_offset;
        (is_sound_ip(&found) && is_current).then_some(found)
    }

    /// The lengths of the link and network headers, if the packet is one that any device gets right:
    /// sound, with no options and no padding, and with its headers in the first segment.
    fn offload_lengths(&self, own: &Headers) -> Option<[u16; 2]> {
        let (l3, l4) = (own.l3_offset?, own.l4_offset?);
        if own.has_error() || own.flags.contains(PacketFlags::IP_OPTIONS) || l3 >= 64 {
            return None;
        }
        let word = |at: u16| {
            let bytes = self.data().get(usize::from(at)..)?.first_chunk()?;
            Some(usize::from(u16::from_be_bytes(*bytes)))
        };
        let ip_len = match own.flags.contains(PacketFlags::IPV4) {
            true => word(l3 + 2)?,
            false => 40 + word(l3 + 4)?,
        };
        let is_udp = own.flags.contains(PacketFlags::UDP);
        let has_no_padding = usize::from(l3) + ip_len == self.len()
            && (!is_udp || usize::from(l4) + word(l4 + 4)? == self.len());
        let headers_end = self.len().min(usize::from(l4) + 20);
        (has_no_padding && headers_end <= self.data().len()).then_some([l3, l4 - l3])
    }
}
