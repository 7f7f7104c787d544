//! Keeps the two languages in step: Rust's types come from the C headers, with a check of each layout,
//! and C's prototypes from the `extern "C"` functions under `src`.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use bindgen::callbacks::{DeriveTrait, ImplementsTrait, ParseCallbacks};
use syn::{
    Expr, ExprLit, FnArg, GenericArgument, Item, ItemFn, Lit, Pat, PathArguments, ReturnType,
    Signature, Stmt, Type,
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// `handles.rs` has these, each one word.
const HANDLES: &str = "odp_(buffer|dma|dma_compl|event|event_vector|packet|packet_buf|packet_tx_compl|packet_vector|pktio|pool|queue|shm|stash|timer_pool|timer|timeout)_t";

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=src\ncargo::rerun-if-changed=include");
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    cc::Build::new().file("src/defaults.c").include("include").try_compile("odp_defaults")?;
    write_rust_types(&out.join("types.rs"))?;
    fs::write(out.join("prototypes.h"), prototypes_under(Path::new("src"))?)?;
    Ok(())
}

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

fn write_rust_types(file: &Path) -> Result<()> {
    bindgen::builder()
        .header("include/odp/rs/types.h")
        .clang_arg("-Iinclude")
        .allowlist_item("(odp|odprs|ODP|ODPRS)_.*")
        .blocklist_type(HANDLES)
        .parse_callbacks(Box::new(HandlesAreCopy))
        .prepend_enum_name(false)
        .derive_debug(false)
        .derive_default(true)
        .generate_comments(false)
        .generate()?
        .write_to_file(file)?;
    Ok(())
}

/// The prototypes of every Rust file under the folder, with a heading for each file.
fn prototypes_under(folder: &Path) -> Result<String> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        paths.push(entry?.path());
    }
    paths.sort();

    let mut text = String::new();
    for path in paths {
        if path.is_dir() {
            text += &prototypes_under(&path)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            text +=
                &prototypes_in(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        }
    }
    Ok(text)
}

fn prototypes_in(file: &Path) -> Result<String> {
    let mut text = String::new();
    for item in syn::parse_file(&fs::read_to_string(file)?)?.items {
        let Item::Fn(function) = item else { continue };
        if function.sig.abi.is_some() {
            let in_function = |error| format!("{}: {error}", function.sig.ident);
            check_logged_name(&function).map_err(in_function)?;
            text += &prototype(&function.sig).map_err(in_function)?;
        }
    }
    if text.is_empty() {
        return Ok(text);
    }
    let chapter = file.strip_prefix("src")?.with_extension("");
    Ok(format!("\n/* {} */\n{text}", chapter.display()))
}

/// A function gives `run` a name for the log, which must be its own.
fn check_logged_name(function: &ItemFn) -> Result<()> {
    for statement in &function.block.stmts {
        if let Stmt::Expr(Expr::Call(call), _) = statement
            && let Expr::Path(callee) = &*call.func
            && callee.path.is_ident("run")
            && let Some(Expr::Lit(ExprLit { lit: Lit::Str(name), .. })) = call.args.first()
            && function.sig.ident != name.value()
        {
            return Err(format!("it logs its failures as {}", name.value()).into());
        }
    }
    Ok(())
}

fn prototype(signature: &Signature) -> Result<String> {
    let mut parameters = Vec::new();
    for input in &signature.inputs {
        parameters.push(parameter(input)?);
    }
    if parameters.is_empty() {
        parameters.push("void".into());
    }
    let result = match &signature.output {
        ReturnType::Default => "void".into(),
        ReturnType::Type(_, rust) => c_type(rust)?,
    };
    let line = format!("{result} {}({});\n", signature.ident, parameters.join(", "));
    Ok(line.replace("* ", "*"))
}

fn parameter(input: &FnArg) -> Result<String> {
    if let FnArg::Typed(input) = input
        && let Pat::Ident(pattern) = &*input.pat
    {
        let name = pattern.ident.to_string();
        return Ok(format!("{} {}", c_type(&input.ty)?, name.trim_start_matches('_')));
    }
    Err("a parameter has no plain name".into())
}

fn c_type(rust: &Type) -> Result<String> {
    let path = match rust {
        Type::Ptr(pointer) => return c_pointer(&pointer.elem, pointer.mutability.is_some()),
        Type::Reference(pointer) => return c_pointer(&pointer.elem, pointer.mutability.is_some()),
        Type::Path(named) => &named.path,
        _ => return Err("C lacks one of its types".into()),
    };
    let last = path.segments.last().ok_or("a type has no name")?;
    let name = last.ident.to_string();
    let PathArguments::AngleBracketed(generics) = &last.arguments else {
        return Ok(c_name(&name));
    };
    match (name.as_str(), generics.args.first()) {
        ("Option", Some(GenericArgument::Type(inner @ Type::Reference(_)))) => c_type(inner),
        ("Out", Some(GenericArgument::Type(inner))) => c_pointer(inner, true),
        _ => Err(format!("C lacks its type {name}").into()),
    }
}

fn c_pointer(target: &Type, is_mutable: bool) -> Result<String> {
    let qualifier = if is_mutable { "" } else { " const" };
    Ok(format!("{}{qualifier} *", c_type(target)?))
}

fn c_name(rust: &str) -> String {
    match rust {
        "c_char" | "c_int" | "c_void" => rust[2..].into(),
        "c_uint" => "unsigned int".into(),
        "usize" => "uintptr_t".into(),
        "u8" | "u16" | "u32" | "u64" => format!("uint{}_t", &rust[1..]),
        "i8" | "i16" | "i32" | "i64" => format!("int{}_t", &rust[1..]),
        _ => rust.into(),
    }
}
