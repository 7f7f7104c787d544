//! What a user's own crate meets: linking, build failures, and misuse that must not compile.

mod common;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::mentions;
use common::program::{command, run};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

const PROGRAM: &str = r#"
use odp::prelude::*;

fn main() -> odp::Result<()> {
    let odp = Instance::init(&InitParams::new())?;
    let mut port = odp.open("null:0", &odp.create_packet_pool(&PoolParams::new(512))?)?;
    port.start()?;
    let mut burst: Burst<Packet> = Burst::new();
    port.input(0)?.receive(&mut burst);
    println!("forwarded {}", port.output(0)?.transmit(&mut burst));
    Ok(())
}"#;

/// Makes a crate that depends on ours and has the given main file, and returns cargo for it.
fn cargo(main: &str, args: &str) -> Command {
    let dir = scratch();
    fs::create_dir_all(dir.join("src")).unwrap();
    let manifest = format!(
        "[package]\nname = 'user'\nedition = '2024'\n[dependencies]\nodp.path = {ROOT:?}\n[workspace]\n"
    );
    fs::write(dir.join("Cargo.toml"), manifest).unwrap();
    fs::copy(Path::new(ROOT).join("Cargo.lock"), dir.join("Cargo.lock")).unwrap();
    fs::write(dir.join("src/main.rs"), main).unwrap();
    let mut cargo = command(env!("CARGO"), &format!("{args} --quiet --offline --color never"));
    cargo.current_dir(&dir).env("CARGO_TARGET_DIR", dir.join("target"));
    cargo
}

fn scratch() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("outside")
}

/// A directory for `PKG_CONFIG_PATH` in which DPDK's own file is changed by `edit`.
fn edited_dpdk(name: &str, edit: impl Fn(&str) -> String) -> PathBuf {
    let real = run(&mut command("pkg-config", "--variable=pcfiledir libdpdk")).succeeded().stdout;
    let file = fs::read_to_string(Path::new(real.trim()).join("libdpdk.pc")).unwrap();
    let dir = scratch().join(name);
    fs::create_dir_all(&dir).unwrap();
    fs::write(
        dir.join("libdpdk.pc"),
        file.lines().map(|line| edit(line) + "\n").collect::<String>(),
    )
    .unwrap();
    dir
}

#[test]
fn plain_cargo_run_forwards_on_net_null() {
    let _turn = common::turn();
    let ended = run(&mut cargo(PROGRAM, "run")).succeeded();
    assert_eq!((ended.stdout.as_str(), ended.stderr.as_str()), ("forwarded 32\n", ""));
}

#[test]
fn a_dpdk_of_another_version_and_place_is_linked_from_there() {
    let _turn = common::turn();
    let libraries = scratch().join("elsewhere");
    let dir = edited_dpdk("elsewhere", |line| match line.split_once(':') {
        Some(("Version", _)) => "Version: 24.11.0-rc1".into(),
        Some(("Cflags", flags)) => format!("Cflags:{flags}\nLibs: -L{}", libraries.display()),
        _ => line.into(),
    });
    let built =
        run(cargo(PROGRAM, "build --message-format json").env("PKG_CONFIG_PATH", dir)).succeeded();
    mentions(&built.stdout, &[&format!("native={}", libraries.display())]);
}

#[test]
fn a_missing_or_old_dpdk_or_libclang_gives_one_message() {
    let _turn = common::turn();
    let old = edited_dpdk("old", |line| {
        if line.starts_with("Version") { "Version: 21.11.9" } else { line }.into()
    });
    for (variable, value, cause) in [
        ("PKG_CONFIG_LIBDIR", Path::new("/nowhere"), "did not find DPDK 22.11"),
        ("PKG_CONFIG_PATH", &old, "DPDK 21.11.9 is too old"),
        (
            "PKG_CONFIG",
            Path::new("/nowhere/pkg-config"),
            "pkg-config, which finds DPDK, is missing",
        ),
        ("LIBCLANG_PATH", &old, "libclang"),
    ] {
        let ended = run(cargo(PROGRAM, "build").env_remove("PKG_CONFIG_PATH").env(variable, value));
        assert_ne!(ended.code, Some(0));
        mentions(&ended.stderr, &[cause, "apt-get install libdpdk-dev libclang-dev"]);
        assert!(ended.stderr.lines().count() <= 3, "{}", ended.stderr);
    }
}

/// Each line of these files that ends in `//~ CODE` must give that error, and no other line any.
#[test]
fn misuse_does_not_compile() {
    let _turn = common::turn();
    for file in fs::read_dir(Path::new(ROOT).join("tests/misuse")).unwrap() {
        let source = fs::read_to_string(file.unwrap().path()).unwrap();
        let marks = (1..)
            .zip(source.lines())
            .filter_map(|(line, text)| Some((line, text.split_once("//~ ")?.1)));
        let report = run(&mut cargo(&source, "check --message-format short")).stderr;
        let error = |text| {
            let (place, rest) = str::strip_prefix(text, "src/main.rs:")?.split_once(": error")?;
            Some((place.split(':').next()?.parse().ok()?, rest.get(1..6)?))
        };
        let mut errors: Vec<(u32, &str)> = report.lines().filter_map(error).collect();
        errors.sort();
        errors.dedup();
        assert!(!errors.is_empty() && errors == marks.collect::<Vec<_>>(), "{report}");
    }
}
