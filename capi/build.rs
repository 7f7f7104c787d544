//! Keeps the two languages in step: Rust's types come from the C headers, with a check of each layout,
//! and C's prototypes from the functions in `c_api!` blocks.

use std::error::Error;
use std::fs;
use std::path::PathBuf;

use bindgen::callbacks::{DeriveTrait, ImplementsTrait, ParseCallbacks};

/// `handles.rs` has these, each one word.
const HANDLES: &str = "odp_(buffer|event|event_vector|packet|packet_vector|pktio|pool|queue|shm|timer_pool|timer|timeout)_t";

#[derive(Debug)]
struct HandlesAreCopy;

impl ParseCallbacks for HandlesAreCopy {
    fn blocklisted_type_implements_trait(
        &self,
        _: &str,
        which: DeriveTrait,
    ) -> Option<ImplementsTrait> {
        Some(if which == DeriveTrait::Copy { ImplementsTrait::Yes } else { ImplementsTrait::No })
    }
}

fn c_type(rust: &str) -> String {
    let rust =
        rust.strip_prefix("Option<").and_then(|inner| inner.strip_suffix('>')).unwrap_or(rust);
    if let Some(inner) =
        ["&mut ", "*mut ", "Out<"].iter().find_map(|prefix| rust.strip_prefix(prefix))
    {
        return format!("{} *", c_type(inner.trim_end_matches('>')));
    } else if let Some(inner) = ["&", "*const "].iter().find_map(|prefix| rust.strip_prefix(prefix))
    {
        return format!("{} const *", c_type(inner));
    }
    match rust {
        "" | "c_void" => "void".into(),
        "c_int" | "c_char" => rust[2..].into(),
        "c_uint" => "unsigned int".into(),
        "u8" | "u16" | "u32" | "u64" => format!("uint{}_t", &rust[1..]),
        "i8" | "i32" => format!("int{}_t", &rust[1..]),
        _ => rust.into(),
    }
}

/// The prototype for text that starts with a function's name.
fn prototype(text: &str) -> Option<String> {
    let (name, rest) = text.split_once('{')?.0.split_once('(')?;
    let (parameters, result) = rest.rsplit_once(')')?;
    let parameters = parameters.split(',').filter_map(|parameter| parameter.split_once(':'));
    let parameters: Vec<_> = parameters
        .map(|(name, rust)| {
            format!("{} {}", c_type(rust.trim()), name.trim().trim_start_matches('_'))
        })
        .collect();
    let parameters = if parameters.is_empty() { "void".into() } else { parameters.join(", ") };
    Some(
        format!(
            "{} odp{name}({parameters});\n",
            c_type(result.trim_matches([' ', '-', '>', '\n']))
        )
        .replace("* ", "*"),
    )
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src\ncargo::rerun-if-changed=include");
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    cc::Build::new().file("src/defaults.c").include("include").try_compile("odp_defaults")?;
    bindgen::builder()
        .header("include/odp/rs/types.h")
        .clang_arg("-Iinclude")
        .allowlist_item("(odp|odprs|ODP|ODPRS)_.*")
        .blocklist_type(HANDLES)
        .parse_callbacks(Box::new(HandlesAreCopy))
        .prepend_enum_name(false)
        .derive_debug(false)
        .generate_comments(false)
        .generate()?
        .write_to_file(out.join("types.rs"))?;

    let mut files: Vec<_> = fs::read_dir("src")?.flatten().map(|file| file.path()).collect();
    files.sort();
    let mut prototypes = String::new();
    for file in files {
        let own: String = fs::read_to_string(&file)?
            .split("\n    fn odp")
            .skip(1)
            .filter_map(prototype)
            .collect();
        if let (false, Some(chapter)) = (own.is_empty(), file.file_stem()) {
            prototypes += &format!("\n/* {} */\n{own}", chapter.display());
        }
    }
    Ok(fs::write(out.join("prototypes.h"), prototypes)?)
}
