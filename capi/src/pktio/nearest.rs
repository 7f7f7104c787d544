//! The nearest hash and ring size that a port has. C takes those and warns, where Rust is refused.

use std::ops::RangeInclusive;

use odp::api::{HashFields, PktioCapability};

use crate::prelude::*;

/// In the order of the bits of `odp_pktin_hash_proto_t`.
const PROTOCOLS: [(HashFields, &str); 6] = [
    (HashFields::IPV4_UDP, "ipv4_udp"),
    (HashFields::IPV4_TCP, "ipv4_tcp"),
    (HashFields::IPV4, "ipv4"),
    (HashFields::IPV6_UDP, "ipv6_udp"),
    (HashFields::IPV6_TCP, "ipv6_tcp"),
    (HashFields::IPV6, "ipv6"),
];

/// The fields of each IP version: its addresses alone, and with ports.
const VERSIONS: [(HashFields, HashFields); 2] = [
    (HashFields::IPV4, HashFields::IPV4_TCP.union(HashFields::IPV4_UDP)),
    (HashFields::IPV6, HashFields::IPV6_TCP.union(HashFields::IPV6_UDP)),
];

/// A setting, and what to warn of if it is not what was asked for.
pub struct Nearest<T> {
    pub value: T,
    pub warning: Option<String>,
}

pub fn fields_to_c(fields: HashFields) -> odp_pktin_hash_proto_t {
    let mut all_bits = 0;
    for (bit, (field, _)) in PROTOCOLS.into_iter().enumerate() {
        if fields.contains(field) {
            all_bits |= 1 << bit;
        }
    }
    odp_pktin_hash_proto_t { all_bits }
}

pub fn fields_from_c(protocols: odp_pktin_hash_proto_t) -> HashFields {
    // SAFETY: both of the union's members are integers.
    let bits = unsafe { protocols.all_bits };
    let mut fields = HashFields::empty();
    for (bit, (field, _)) in PROTOCOLS.into_iter().enumerate() {
        fields.set(field, bits & (1 << bit) != 0);
    }
    fields
}

fn names(fields: HashFields) -> String {
    let set = PROTOCOLS.iter().filter(|(field, _)| fields.contains(*field));
    set.map(|&(_, name)| name).collect::<Vec<_>>().join(", ")
}

/// Fields that spread the same packets, if the port has any.
fn nearest_fields(wanted: HashFields, can: &PktioCapability) -> Option<HashFields> {
    let lacking = wanted - can.hash_fields;
    let mut nearest = wanted;
    for (addresses, ports) in VERSIONS {
        if lacking.intersects(ports) && !can.hash_needs_ports {
            nearest |= addresses;
        }
        if wanted.contains(addresses) && (can.hash_needs_ports || lacking.contains(addresses)) {
            nearest |= ports;
        }
    }
    nearest &= can.hash_fields;
    let leaves_out_ports =
        |&(addresses, ports): &_| nearest.contains(addresses) && !nearest.contains(ports);
    let is_refused = can.hash_needs_ports && VERSIONS.iter().any(leaves_out_ports);
    if nearest.is_empty() || is_refused { None } else { Some(nearest) }
}

/// The values for `hash_fields` and `hash_ports`.
pub fn hash(
    param: &odp_pktin_queue_param_t,
    inputs: usize,
    can: &PktioCapability,
) -> Nearest<(Option<HashFields>, bool)> {
    if !param.hash_enable {
        return Nearest { value: (None, true), warning: None };
    }
    let named = fields_from_c(param.hash_proto);
    let wanted = if named.is_empty() { HashFields::IPV4 | HashFields::IPV6 } else { named };
    let has_ports = VERSIONS.iter().any(|&(_, ports)| wanted.intersects(ports));
    if inputs < 2 {
        // Only flow-aware mode then needs a hash.
        return Nearest { value: (None, has_ports), warning: None };
    }
    if can.hash_fields.is_empty() {
        let warning = format!("cannot be told to hash by {}", names(wanted));
        return Nearest { value: (None, has_ports), warning: Some(warning) };
    }
    let nearest = nearest_fields(wanted, can);
    let warning = (nearest != Some(wanted)).then(|| {
        let taken = nearest.unwrap_or(can.hash_fields);
        format!("hashes by {}, the nearest that it has to {}", names(taken), names(wanted))
    });
    Nearest { value: (nearest, true), warning }
}

/// Every port takes the ends of its range, and the powers of two between them.
fn round_size(wanted: usize, range: &RangeInclusive<usize>) -> usize {
    wanted.next_power_of_two().clamp(*range.start(), *range.end())
}

/// The rings of a direction have one size, so it is the largest that is asked for, rounded up.
/// If none is, it is the nearest to the configuration file's `default`.
pub fn ring_size(
    sizes: &[u32],
    default: Option<u32>,
    range: Option<RangeInclusive<usize>>,
) -> Nearest<Option<usize>> {
    let wanted = sizes.iter().copied().max().unwrap_or(0) as usize;
    if wanted == 0 {
        let value = default.zip(range).map(|(size, range)| round_size(size as usize, &range));
        return Nearest { value, warning: None };
    }
    let Some(range) = range else {
        let warning = format!("has queues of a fixed size, and ignores the queue_size {wanted}");
        return Nearest { value: None, warning: Some(warning) };
    };
    let size = round_size(wanted, &range);
    let warning = (!range.contains(&wanted))
        .then(|| format!("takes a queue_size in {range:?}, so it has {size} and not {wanted}"));
    Nearest { value: Some(size), warning }
}
