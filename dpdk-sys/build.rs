//! Finds DPDK, compiles the C wrappers and generates the bindings.

use std::path::PathBuf;
use std::process::Command;

const OLDEST: &str = "22.11";
const INSTALL: &str =
    "On Debian 12 or later: apt-get install libdpdk-dev libclang-dev pkg-config gcc";

fn main() {
    if let Err(cause) = build() {
        // Cargo fails the build on this line, and prints it without the script's other output.
        println!("cargo::error={}. {INSTALL}", cause.replace('\n', " "));
    }
}

fn build() -> Result<(), String> {
    println!("cargo::rerun-if-changed=shim");
    println!("cargo::rerun-if-env-changed=LIBCLANG_PATH");
    let dpdk = find_dpdk()?;
    let flags = ask(&["--cflags"])?;
    clang_sys::load().map_err(|_| "libclang, which reads DPDK's headers, was not found")?;

    let mut shim = cc::Build::new();
    for flag in &flags {
        shim.flag(flag);
    }
    // The wrappers are the data path, so they are optimised in every profile.
    shim.file("shim/shim.c")
        .file("shim/adapters.c")
        .file("shim/cryptodev.c")
        .file("shim/dmadev.c")
        .file("shim/ethdev.c")
        .file("shim/fib.c")
        .file("shim/ip_frag.c")
        .opt_level(3)
        .try_compile("odp_dpdk_shim")
        .map_err(|error| format!("the C wrappers did not compile against DPDK: {error}"))?;

    // After the wrappers, because `--as-needed` drops a library that nothing before it uses.
    for path in &dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    if cfg!(feature = "static") {
        link_statically()?;
        println!("cargo::metadata=static=true");
    } else {
        dpdk.libs.iter().for_each(|library| println!("cargo::rustc-link-lib={library}"));
    }
    let rpath = std::env::join_paths(&dpdk.link_paths).map_err(|error| error.to_string())?;
    println!("cargo::metadata=rpath={}", rpath.display());
    generate_bindings(&flags)
}

fn find_dpdk() -> Result<pkg_config::Library, String> {
    let dpdk = pkg_config::Config::new()
        .cargo_metadata(false)
        .env_metadata(true)
        .print_system_libs(false)
        .probe("libdpdk")
        .map_err(|error| match error {
            pkg_config::Error::Command { .. } => "pkg-config, which finds DPDK, is missing".into(),
            _ => format!(
                "pkg-config did not find DPDK {OLDEST} or later \
                 (set PKG_CONFIG_PATH for one that you built yourself)"
            ),
        })?;
    let numbers = |version: &str| -> Vec<u32> {
        version.split('.').map_while(|part| part.parse().ok()).collect()
    };
    if numbers(&dpdk.version) < numbers(OLDEST) {
        return Err(format!("DPDK {} is too old: {OLDEST} or later is needed", dpdk.version));
    }
    Ok(dpdk)
}

/// pkg-config's whole answer. Its crate drops `-include` and `-march`, which DPDK needs.
fn ask(options: &[&str]) -> Result<Vec<String>, String> {
    let program = std::env::var_os("PKG_CONFIG").unwrap_or("pkg-config".into());
    let output = Command::new(program)
        .args(options)
        .arg("libdpdk")
        .output()
        .map_err(|error| format!("pkg-config did not run: {error}"))?;
    if !output.status.success() {
        return Err(format!(
            "pkg-config {} failed: {}",
            options.join(" "),
            String::from_utf8_lossy(&output.stderr)
        ));
    }
    Ok(String::from_utf8_lossy(&output.stdout).split_whitespace().map(String::from).collect())
}

/// DPDK's archives whole, since nothing refers to a driver, and the libraries that they need shared.
fn link_statically() -> Result<(), String> {
    let words = ask(&["--static", "--libs"])
        .map_err(|cause| format!("{cause} (static linking also needs libsystemd-dev)"))?;
    let mut seen = std::collections::HashSet::new();
    for word in words.iter().filter(|&word| seen.insert(word)) {
        if let Some(directory) = word.strip_prefix("-L") {
            println!("cargo::rustc-link-search=native={directory}");
        } else if let Some(archive) = word.strip_prefix("-l:") {
            println!("cargo::rustc-link-lib=static:-bundle,+whole-archive,+verbatim={archive}");
        } else if let Some(library) =
            word.strip_prefix("-l").filter(|name| !name.starts_with("rte_"))
        {
            println!("cargo::rustc-link-lib={library}");
        }
    }
    Ok(())
}

fn generate_bindings(flags: &[String]) -> Result<(), String> {
    let out = PathBuf::from(std::env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    bindgen::builder()
        .header("shim/acl.h")
        .header("shim/fib.h")
        .header("shim/ethdev.h")
        .header("shim/adapters.h")
        .header("shim/ip_frag.h")
        .header("shim/cryptodev.h")
        .header("shim/dmadev.h")
        .clang_args(flags)
        .allowlist_item("(shim|SHIM)_.*")
        .allowlist_function(
            "rte_(eal|eth|mbuf_dyn|mbuf_dynfield|mbuf_dynflag|mem|memzone|malloc|socket|get|event|service|dev|ring|mempool|pktmbuf|lcore|thread|log|tel|telemetry)_.*",
        )
        .allowlist_function(
            "rte_(zmalloc|zmalloc_socket|timer_manage|free|strerror|version|openlog_stream|mbuf_best_mempool_ops)",
        )
        .allowlist_item("(rte_acl|RTE_ACL)_.*")
        .allowlist_function("rte_cryptodev_(name_get|get_dev_id|sym_session_free|sym_cpu_crypto_process)")
        .allowlist_type("rte_crypto_(op_status|sym_xform_type|(cipher|auth|aead)_algorithm)")
        .allowlist_var("RTE_CRYPTO_MAX_DEVS|rte_crypto_fp_ops")
        .allowlist_type("rte_pktmbuf_pool_private")
        .allowlist_var("RTE_(EVENT|PTYPE|MEMZONE|SCHED_TYPE|MAX|LOG|PKTMBUF|MEMPOOL)_.*|RING_F_.*")
        // Their layout is reached through the offsets in `shim.h`, which hold in every release.
        .opaque_type("rte_mbuf|rte_ring")
        .prepend_enum_name(false)
        .derive_default(true)
        .derive_debug(false)
        .generate_comments(false)
        .generate()
        .map_err(|error| format!("libclang could not read DPDK's headers: {error}"))?
        .write_to_file(out.join("bindings.rs"))
        .map_err(|error| format!("the bindings could not be written: {error}"))
}
