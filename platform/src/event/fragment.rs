//! The hints that an aggregator's profile draws from IP fragments.

use odp_api::{Hint, Packet as _, Profile};

use super::{Event, Packet};

impl Event {
    pub(crate) fn hint(&self, profile: Profile) -> Hint {
        let place = self.downcast().and_then(|packet| fragment(packet, profile));
        place.map_or_else(Hint::default, |(offset, more)| Hint {
            start_of_vector: offset == 0 && more,
            end_of_vector: offset != 0 && !more,
        })
    }
}

/// The packet's fragment offset, and whether more fragments follow.
fn fragment(packet: &Packet, profile: Profile) -> Option<(u16, bool)> {
    let word = |at: usize| {
        let mut bytes = [0; 2];
        packet.read_at(at, &mut bytes).ok().map(|()| u16::from_be_bytes(bytes))
    };
    let mut at = 12;
    while matches!(word(at)?, 0x8100 | 0x88a8) {
        at += 4;
    }
    match (profile, word(at)?) {
        (Profile::Ipv4Fragments, 0x0800) => {
            word(at + 8).map(|bits| (bits & 0x1fff, bits & 0x2000 != 0))
        }
        (Profile::Ipv6Fragments, 0x86dd) => {
            let (mut next, mut at) = (word(at + 8)? >> 8, at + 42);
            while matches!(next, 0 | 43 | 60) {
                let header = word(at)?;
                (next, at) = (header >> 8, at + 8 + 8 * usize::from(header & 0xff));
            }
            word(at + 2).filter(|_| next == 44).map(|bits| (bits >> 3, bits & 1 != 0))
        }
        _ => None,
    }
}
