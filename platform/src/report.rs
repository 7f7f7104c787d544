//! The log, and the application's functions for it and for aborting.

use std::cell::Cell;
use std::io::Write;
use std::sync::{PoisonError, RwLock};

use odp_api::{AbortFn, InitParams, LogFn, LogLevel};

/// Writes one of the platform's own messages to the log, at one of the `log` crate's levels.
macro_rules! say {
    ($level:ident, $($message:tt)*) => {
        $crate::report::tell("odp", log::Level::$level, &format!($($message)*))
    };
}

/// The running instance's functions.
static FUNCTIONS: RwLock<Option<(Option<LogFn>, Option<AbortFn>)>> = RwLock::new(None);

thread_local! {
    static THREAD_LOG: Cell<Option<LogFn>> = const { Cell::new(None) };
 static TELLING: Cell<bool> = const { Cell::new(false) };
}

fn functions() -> Option<(Option<LogFn>, Option<AbortFn>)> {
    *FUNCTIONS.read().unwrap_or_else(PoisonError::into_inner)
}

/// Puts an instance's functions in force, or with `None` ends that.
pub fn install(params: Option<&InitParams>) {
    *FUNCTIONS.write().unwrap_or_else(PoisonError::into_inner) =
        params.map(|params| (params.log, params.abort));
}

fn replacement() -> Option<LogFn> {
    THREAD_LOG.get().or_else(|| functions()?.0)
}

/// Whether the calling thread is in a log function that the platform or DPDK has called.
pub fn is_telling() -> bool {
    TELLING.get()
}

/// Logs with the `log` crate's finer levels and its targets, unless the log function is replaced.
pub fn tell(target: &str, level: log::Level, message: &str) {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            TELLING.set(self.0);
        }
    }
    let _restore = Restore(TELLING.replace(true));
    match (replacement(), level) {
        (None, _) => log::log!(target: target, level, "{message}"),
        (Some(log), log::Level::Error) => log(LogLevel::Error, message),
        (Some(log), log::Level::Warn) => log(LogLevel::Warning, message),
        (Some(log), _) => log(LogLevel::Debug, message),
    }
}

fn default_log(level: LogLevel, message: &str) {
    match level {
        LogLevel::Print => _ = writeln!(std::io::stdout(), "{message}"),
        LogLevel::Debug => log::debug!(target: "odp", "{message}"),
        LogLevel::Warning | LogLevel::Unimplemented => log::warn!(target: "odp", "{message}"),
        // Last words must not go unheard for want of a logger.
        LogLevel::Abort if !log::log_enabled!(target: "odp", log::Level::Error) => {
            _ = writeln!(std::io::stderr(), "{message}")
        }
        _ => log::error!(target: "odp", "{message}"),
    }
}

impl odp_api::Logging for crate::Dpdk {
    fn log(level: LogLevel, message: &str) {
        replacement().unwrap_or(default_log)(level, message);
    }

    fn abort(message: &str) -> ! {
        Self::log(LogLevel::Abort, message);
        Self::abort_fn().unwrap_or(std::process::abort)()
    }

    fn set_thread_log(log: Option<LogFn>) {
        THREAD_LOG.set(log);
    }

    fn log_fn() -> Option<LogFn> {
        functions().map(|_| replacement().unwrap_or(default_log))
    }

    fn abort_fn() -> Option<AbortFn> {
        functions().map(|(_, abort)| abort.unwrap_or(std::process::abort))
    }
}
