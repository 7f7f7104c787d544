//! The classifier.

mod class;
mod handles;
mod info;
mod port;
mod rule;
mod term;

pub use handles::class_from_c;
