//! Checks the lcores that the EAL's options ask for. The EAL takes them on trust, and aborts.

use odp_api::{CpuMask, Result};

use crate::rte::eal_options::{EalOptions, LCORE_LISTS, mask_bits};

/// Lcores that share a set of CPUs.
struct Group {
    ids: CpuMask,
    cpus: CpuMask,
}

/// `allowed` are the process's CPUs, and `may_run_on` says whether a thread can move to a CPU.
pub fn check(
    options: &EalOptions,
    allowed: CpuMask,
    may_run_on: impl Fn(usize) -> bool,
) -> Result<()> {
    let mut ids = allowed;
    if let Some((name, text)) =
        LCORE_LISTS.iter().find_map(|&name| Some((name, options.value(name)?)))
    {
        // The EAL explains a list that cannot be read.
        let Some(groups) = groups(name, text) else { return Ok(()) };
        ids = CpuMask::default();
        for group in groups {
            ensure!(
                group.cpus.iter().any(&may_run_on),
                Invalid,
                "the EAL option {name} names CPU {}, on which this process may not run",
                group.cpus
            );
            ids = ids | group.ids;
        }
    }
    let services = options.value("-S").and_then(|list| list.parse::<CpuMask>().ok());
    let services = services.filter(|_| !options.has(&["--remap-lcore-ids"])).unwrap_or_default();
    match services.iter().find(|&id| !ids.contains(id)) {
        Some(id) => Err(error!(
            Invalid,
            "the EAL option -S or -s names lcore {id}, but the lcores are {ids}"
        )),
        None => Ok(()),
    }
}

fn groups(name: &str, text: &str) -> Option<Vec<Group>> {
    let alone = |cpu| CpuMask::of([cpu]).ok().map(|cpus| Group { ids: cpus, cpus });
    if name == "-c" {
        return mask_bits(text)?.into_iter().map(alone).collect();
    }
    let set = |text: &str| {
        let set = text.trim().trim_matches(['(', ')']).parse::<CpuMask>().ok();
        set.filter(|set| !set.is_empty())
    };
    let mut is_inside = false;
    let ends_item = |letter| {
        is_inside = letter == '(' || is_inside && letter != ')';
        letter == ',' && !is_inside
    };
    let mut groups = Vec::new();
    for item in text.split(ends_item) {
        match item.split_once('@') {
            Some((ids, cpus)) => groups.push(Group { ids: set(ids)?, cpus: set(cpus)? }),
            None if item.contains('(') => groups.push(Group { ids: set(item)?, cpus: set(item)? }),
            None => groups.extend(set(item)?.iter().filter_map(alone)),
        }
    }
    Some(groups)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lcore_needs_a_cpu_and_each_service_core_an_lcore() {
        for (text, verdict) in [
            ("-l 0-1 -S 1", "fine"),
            ("-l 0-2", "-l names CPU 2,"),
            ("-c 0x11", "-c names CPU 4,"),
            ("--lcores 0@(1,5),(6,7)@0,(1,2) -S 7", "fine"),
            ("--lcores 0,1@(4-5)", "--lcores names CPU 4-5,"),
            ("-l 0 -s 2", "lcore 1, but the lcores are 0"),
            ("-S 9", "lcore 9, but the lcores are 0-1"),
        ] {
            let words: Vec<String> = text.split(' ').map(String::from).collect();
            let options = EalOptions::parse(&words).unwrap();
            let result = check(&options, "0-1".parse().unwrap(), |cpu| cpu < 2);
            let said = result.map_or_else(|error| error.to_string(), |()| "fine".into());
            assert!(said.contains(verdict), "{text}: {said}");
        }
    }
}
