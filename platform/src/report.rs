//! How every storey reports: errors to the caller, and the rest to the log.

/// An [`odp_api::Error`] of the given kind, with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)*) => {
        odp_api::Error::new(odp_api::ErrorKind::$kind, format!($($message)*))
    };
}

/// Returns an [`error!`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($error:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err(error!($($error)*));
        }
    };
}

/// Writes one of the platform's own messages to the log.
macro_rules! say {
    ($level:ident, $($message:tt)*) => {
        log::log!(target: "odp", log::Level::$level, $($message)*)
    };
}
