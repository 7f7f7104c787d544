//! What the locks' guards have in common.

/// Lets a guard deref to `self.lock.value`: for reading, or with `mut` for writing too.
macro_rules! guard {
    ($guard:ident) => {
        impl<T> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: the guard holds the lock, so no other thread writes.
                self.lock.value.with(|value| unsafe { &*value })
            }
        }
    };
    ($guard:ident, mut) => {
        guard!($guard);

        impl<T> std::ops::DerefMut for $guard<'_, T> {
            #[inline]
            fn deref_mut(&mut self) -> &mut T {
                // SAFETY: the guard holds the lock alone.
                self.lock.value.with_mut(|value| unsafe { &mut *value })
            }
        }
    };
}
