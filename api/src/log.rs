//! ODP's log and abort functions, which an application can replace.

use crate::implementor::Sealed;

/// What a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LogLevel {
    /// Detail, for finding faults.
    Debug,
    /// Something is amiss, and work goes on.
    Warning,
    /// Something failed.
    Error,
    /// The platform lacks what was asked for.
    Unimplemented,
    /// The last words before the abort function.
    Abort,
    /// Text that the application asked for.
    Print,
}

/// Takes one message, with no line break at its end. It must not call ODP, which may hold a lock.
pub type LogFn = fn(LogLevel, &str);

/// Ends the process.
pub type AbortFn = fn() -> !;

/// The platform's part in this chapter. All of it works with no instance too.
pub trait Logging: Sealed {
    /// Hands a message to the thread's log function, else to the instance's, else to the default.
    /// That prints [`LogLevel::Print`] on stdout, and gives the rest to the `log` crate.
    fn log(level: LogLevel, message: &str);

    /// Logs the message, and calls the abort function. The default is [`std::process::abort`].
    fn abort(message: &str) -> !;

    /// Gives the calling thread a log function of its own, or with `None` takes it away.
    fn set_thread_log(log: Option<LogFn>);

    /// The log function that the calling thread has now; `None` while no instance runs.
    fn log_fn() -> Option<LogFn>;

    /// The abort function; `None` while no instance runs.
    fn abort_fn() -> Option<AbortFn>;
}
