//! The short way for the usual SA: an ESP tunnel with AES-GCM or ChaCha20-Poly1305, and no UDP.
//!
//! A step is written once, against a [`View`], and compiled twice. For the usual SA the view's fields are
//! constants, so all that other SAs need falls away.

use std::ops::Deref;

use odp_api::ipsec::IpsecError;

use super::sa::Sa;
use super::suite::Suite;
use super::work::Work;

/// An SA, with a copy of the fields that decide a packet's shape.
pub struct View<'a> {
    pub sa: &'a Sa,
    is_ah: bool,
    pub is_tunnel: bool,
    pub suite: Suite,
    pub udp_ports: Option<(u16, u16)>,
    pub decrement_ttl: bool,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub fn of(sa: &'a Sa) -> Self {
        let Sa { is_tunnel, suite, udp_ports, decrement_ttl, .. } = *sa;
        Self { sa, is_ah: sa.is_ah(), is_tunnel, suite, udp_ports, decrement_ttl }
    }

    /// `step` is inlined, or nothing is gained.
    #[inline(always)]
    pub fn with<R>(sa: &'a Sa, step: impl FnOnce(&Self) -> R) -> R {
        if !sa.is_usual {
            return step(&Self::of(sa));
        }
        let suite = Suite::USUAL;
        step(&Self {
            sa,
            is_ah: false,
            is_tunnel: true,
            suite,
            udp_ports: None,
            decrement_ttl: false,
        })
    }

    #[inline(always)]
    pub fn is_ah(&self) -> bool {
        self.is_ah
    }
}

impl Deref for View<'_> {
    type Target = Sa;

    #[inline(always)]
    fn deref(&self) -> &Sa {
        self.sa
    }
}

impl Work {
    /// Does a step that depends on the SA's shape, unless an earlier one has failed.
    #[inline(always)]
    pub fn attempt_with(
        &mut self,
        sa: &Sa,
        step: impl FnOnce(&View, &mut Self) -> Result<(), IpsecError>,
    ) {
        if self.is_ok()
            && let Err(error) = View::with(
                sa,
                #[inline(always)]
                |view| step(view, self),
            )
        {
            self.error = Some(error);
        }
    }
}
