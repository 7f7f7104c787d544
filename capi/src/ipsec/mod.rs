//! IPsec. Its global configuration is in `ipsec_config.rs`, below the ports that read it too.

mod arguments;
mod capability;
mod info;
mod op;
mod params;
mod result;
mod sa;
