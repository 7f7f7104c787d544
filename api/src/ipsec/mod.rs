//! IPsec: ESP and AH, in tunnel and transport mode, under security associations (SAs).

mod config;
mod options;
mod result;
mod sa;

pub use config::{IpsecAuthCapability, IpsecCapability, IpsecCipherCapability, IpsecConfig};
pub use options::{IpsecOptions, IpsecSas, OuterFields};
pub use result::{IpsecError, IpsecResult, IpsecStats, IpsecWarnings};
pub use sa::{
    IpsecDirection, IpsecLimit, IpsecLookup, IpsecMode, IpsecProtocol, IpsecSaId, IpsecSaInfo,
    IpsecSaParams,
};
