//! `ODP_CONFIG_FILE`, which each start of ODP reads. Forked processes inherit the result.

mod file;
mod values;

use std::sync::{Arc, PoisonError, RwLock};

pub use self::values::{Config, PortConfig};
use crate::prelude::*;
use crate::settings;

const VARIABLE: &str = "ODP_CONFIG_FILE";

static CONFIG: RwLock<Option<Arc<Config>>> = RwLock::new(None);

/// That of the last start. It is not for the data path.
pub fn get() -> Arc<Config> {
    CONFIG.read().unwrap_or_else(PoisonError::into_inner).clone().unwrap_or_default()
}

fn read() -> Result<Config, String> {
    match std::env::var_os(VARIABLE) {
        Some(path) if !path.is_empty() => Config::new(&file::read(path.as_ref())?),
        _ => Ok(Config::default()),
    }
}

/// Reads the file, and adds its EAL options to the parameters.
pub fn load(params: &mut InitParams) -> Outcome<()> {
    let config = read().map_err(|cause| invalid(format!("{VARIABLE}: {cause}")))?;
    if !config.ignored.is_empty() {
        let paths = config.ignored.join(", ");
        settings::log(LogLevel::Warning, &format!("{VARIABLE}: odp-rs has no use for {paths}"));
    }
    let given = params.platform.clone().or_else(|| {
        let variable = std::env::var_os("ODP_PLATFORM_PARAMS")?;
        Some(variable.to_string_lossy().into_owned())
    });
    let forks = params.memory_model == MemoryModel::Process;
    if let Some(options) = config.eal_options(&given.unwrap_or_default(), forks) {
        params.platform = Some(options);
    }
    *CONFIG.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(config));
    Ok(())
}
