//! How every storey makes an error.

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
