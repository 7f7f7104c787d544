//! Refuses a configuration that a port cannot serve, by the setting's name and with what the port has.

use odp_api::{HashFields, LsoProfile, MacAddr, PktioCapability, PktioConfig, Result};

use super::capability::{self, MAX_OUTPUTS};
use super::device::{Device, Origin};
use super::error_filter;
use crate::rte::numa;
use crate::sink::requests::segments::bytes_of;

const MAX_VLAN: u16 = 4095;

pub fn check(
    device: &Device,
    config: &PktioConfig,
    can: &PktioCapability,
    segment: usize,
) -> Result<()> {
    let name = &device.name;
    check_queues(device, config, can)?;
    check_mtu(device, config, can, segment)?;
    check_switches(name, config, can)?;
    check_filters(name, config, can)?;
    check_rings(device, config)?;
    check_hash(name, config, can)?;
    check_lso_profiles(name, &config.lso_profiles)?;
    if let Some(speed) = config.speed {
        let speeds = &can.speeds;
        ensure!(
            speeds.contains(&speed),
            Unsupported,
            "port '{name}' has no speed of {speed} Mbit/s; its speeds are {speeds:?}"
        );
    }
    numa::check(config.node, &format!("port '{name}'"))
}

fn check_queues(device: &Device, config: &PktioConfig, can: &PktioCapability) -> Result<()> {
    let (name, inputs, outputs) = (&device.name, config.inputs, config.outputs);
    ensure!(
        !config.classify || config.input_queues.is_none(),
        Invalid,
        "port '{name}' cannot both classify and have input_queues: its classes have the queues"
    );
    ensure!(
        !config.inline_outbound || outputs != 0,
        Invalid,
        "port '{name}' needs an output for inline_outbound"
    );
    // Beyond the capability, a driver that may take more has the last word.
    let ([most, _], sure) = (capability::most_queues(device), can.max_inputs);
    ensure!(inputs <= most, Invalid, "port '{name}' has at most {sure} inputs, not {inputs}");
    if inputs > sure {
        say!(Warn, "port '{name}' may refuse more than {sure} inputs, or leave them idle");
    }
    ensure!(
        outputs <= MAX_OUTPUTS,
        Invalid,
        "port '{name}' has at most {MAX_OUTPUTS} outputs, not {outputs}"
    );
    ensure!(
        outputs == 0 || can.parallel_outputs != 0,
        Unsupported,
        "port '{name}' cannot send: configure it with no outputs"
    );
    Ok(())
}

fn check_mtu(
    device: &Device,
    config: &PktioConfig,
    can: &PktioCapability,
    segment: usize,
) -> Result<()> {
    let (name, details) = (&device.name, &device.details);
    let least = details.least_segment;
    ensure!(
        !device.is_own_nic() || segment >= least,
        Invalid,
        "port '{name}' needs a pool with segments of at least {least} bytes, not {segment}"
    );
    let range = can.min_mtu..=can.max_mtu;
    let Some(mtu) = config.mtu.filter(|mtu| !range.contains(mtu)) else { return Ok(()) };
    let remedy = match &device.origin {
        _ if device.interface().is_some() => {
            "; a kernel interface's is set with: ip link set NAME mtu N".into()
        }
        _ if mtu < can.min_mtu || mtu > details.mtus[2] => String::new(),
        Origin::Found if details.scatters && device.quirks.is_nic => {
            "; give the pool larger segments".into()
        }
        _ if !details.scatters => {
            let size = (mtu + device.quirks.overhead).next_multiple_of(device.quirks.segment_step);
            format!("; it cannot scatter, so give the pool segments of {size} bytes")
        }
        _ => String::new(),
    };
    Err(error!(Invalid, "port '{name}' takes an MTU in {range:?}, not {mtu}{remedy}"))
}

/// The settings that a port either has or lacks.
fn check_switches(name: &str, config: &PktioConfig, can: &PktioCapability) -> Result<()> {
    let settings = [
        ("mac", config.mac.is_some(), can.set_mac),
        ("multicast", config.multicast.is_some(), can.max_multicast != 0),
        ("input_descriptors", config.input_descriptors.is_some(), can.input_descriptors.is_some()),
        (
            "output_descriptors",
            config.output_descriptors.is_some(),
            can.output_descriptors.is_some(),
        ),
        ("hash_fields", config.hash_fields.is_some(), !can.hash_fields.is_empty()),
        ("symmetric_hash", config.symmetric_hash, can.symmetric_hash),
        ("hash_table", !config.hash_table.is_empty(), can.hash_table_size != 0),
        ("vlans", config.vlans.is_some(), can.vlan_filter),
        ("strip_vlan", config.strip_vlan, can.vlan_strip),
        ("flow_control", config.flow_control.is_some(), can.flow_control),
        ("speed", config.speed.is_some(), !can.speeds.is_empty()),
    ];
    let Some((lacking, ..)) = settings.iter().find(|&&(_, is_asked, has)| is_asked && !has) else {
        return Ok(());
    };
    let has: Vec<_> =
        settings.iter().filter(|setting| setting.2).map(|setting| setting.0).collect();
    let has = if has.is_empty() { "none".into() } else { has.join(", ") };
    Err(error!(
        Unsupported,
        "port '{name}' lacks the setting {lacking}; of the optional settings it has {has}"
    ))
}

fn check_filters(name: &str, config: &PktioConfig, can: &PktioCapability) -> Result<()> {
    let others = config.drop_errors - error_filter::PROTOCOLS;
    ensure!(
        others.is_empty(),
        Invalid,
        "port '{name}': drop_errors takes IPV4, IPV6, UDP, TCP and SCTP, not {others:?}"
    );
    if let Some(mac) = config.mac {
        ensure!(
            !mac.is_multicast() && mac != MacAddr::default(),
            Invalid,
            "port '{name}': the mac {mac} is not the address of one station"
        );
    }
    let (groups, most) = (config.multicast.as_deref().unwrap_or_default(), can.max_multicast);
    ensure!(
        groups.len() <= most,
        Invalid,
        "port '{name}' takes at most {most} multicast addresses, not {}",
        groups.len()
    );
    if let Some(other) = groups.iter().find(|group| !group.is_multicast()) {
        return Err(error!(Invalid, "port '{name}': {other} is not a multicast address"));
    }
    if let Some(vlan) = config.vlans.iter().flatten().find(|&&vlan| vlan > MAX_VLAN) {
        return Err(error!(Invalid, "port '{name}': vlans go up to {MAX_VLAN}, not to {vlan}"));
    }
    Ok(())
}

fn check_rings(device: &Device, config: &PktioConfig) -> Result<()> {
    let wanted = [
        ("input_descriptors", config.input_descriptors),
        ("output_descriptors", config.output_descriptors),
    ];
    for ((setting, count), limits) in wanted.into_iter().zip(device.details.descriptors) {
        let Some(count) = count else { continue };
        let sizes = capability::ring_sizes(device, limits);
        let nearest = sizes.min_by_key(|size| size.abs_diff(count)).unwrap_or(0);
        let range = capability::ring_range(device, limits).unwrap_or(0..=0);
        ensure!(
            nearest == count,
            Invalid,
            "port '{}' cannot have {count} {setting}; it takes some in {range:?}, and the nearest is {nearest}",
            device.name
        );
    }
    Ok(())
}

fn check_hash(name: &str, config: &PktioConfig, can: &PktioCapability) -> Result<()> {
    let (has, inputs, table) = (can.hash_fields, config.inputs, &config.hash_table);
    if let Some(fields) = config.hash_fields {
        ensure!(!fields.is_empty(), Invalid, "port '{name}': hash_fields is empty; it has {has:?}");
        let lacking = fields - has;
        ensure!(
            lacking.is_empty(),
            Unsupported,
            "port '{name}' lacks the hash_fields {lacking:?}; it has {has:?}"
        );
    }
    let leaves_out_ports = |addresses, ports| match config.hash_fields {
        Some(fields) => fields.contains(addresses) && !fields.contains(ports),
        None => !config.hash_ports,
    };
    let wants_addresses_alone =
        leaves_out_ports(HashFields::IPV4, HashFields::IPV4_TCP | HashFields::IPV4_UDP)
            || leaves_out_ports(HashFields::IPV6, HashFields::IPV6_TCP | HashFields::IPV6_UDP);
    ensure!(
        !(can.hash_needs_ports && wants_addresses_alone && inputs > 1),
        Unsupported,
        "port '{name}' would put TCP and UDP on its first input, since it hashes them only with their \
         ports: use hash_ports, or hash_fields with TCP and UDP; it has {has:?}"
    );
    let size = can.hash_table_size;
    ensure!(
        table.len() <= size,
        Invalid,
        "port '{name}' has a hash_table of {size} entries, not {}",
        table.len()
    );
    if let Some(input) = table.iter().find(|&&input| input >= inputs) {
        return Err(error!(
            Invalid,
            "port '{name}': the hash_table names input {input}, but there are {inputs} inputs"
        ));
    }
    Ok(())
}

fn check_lso_profiles(name: &str, profiles: &[LsoProfile]) -> Result<()> {
    let (count, most) = (profiles.len(), LsoProfile::MAX_PER_PORT);
    ensure!(count <= most, Invalid, "port '{name}': {count} lso_profiles; the limit is {most}");
    for profile in profiles {
        let LsoProfile::Custom(fields) = profile else { continue };
        let (count, most) = (fields.len(), LsoProfile::MAX_FIELDS);
        ensure!(
            count <= most,
            Invalid,
            "port '{name}': an LSO profile has {count} fields; the limit is {most}"
        );
        for field in fields {
            let bytes = bytes_of(*field);
            ensure!(
                matches!(bytes.len(), 1 | 2 | 4 | 8) && bytes.end <= u8::MAX.into(),
                Invalid,
                "port '{name}': {field:?} must have 1, 2, 4 or 8 bytes, within the first 255"
            );
        }
    }
    Ok(())
}
