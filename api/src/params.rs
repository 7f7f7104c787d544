//! Setters for parameter structs, which are `#[non_exhaustive]` and so have no literal form.

/// Gives a struct one chainable setter a field. `field: T => expr` stores `expr` instead.
macro_rules! setters {
    ($($field:ident: $type:ty $(=> $value:expr)?),* $(,)?) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](field@Self::", stringify!($field), ").")]
        #[inline]
        #[must_use]
        pub fn $field(mut self, $field: $type) -> Self {
            $(let $field = $value;)?
            self.$field = $field;
            self
        }
    )*};
}
