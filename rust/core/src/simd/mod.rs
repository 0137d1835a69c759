//! Numerics written once, for one number or for a vector of them.
//!
//! A function that is generic over [`Real`] must be `#[inline(always)]`: only code inlined into
//! [`pulp::WithSimd::with_simd`] is compiled for the instruction set chosen at run time.

mod complex;
mod lanes;
mod real;

use std::sync::OnceLock;

pub use complex::ComplexLanes;
pub use lanes::{EXP_LIMIT, Lanes, MAX_LANES};
use pulp::Arch;
pub use real::{Mask, Real, atanh_remainder, polynomial};

/// Returns the widest instruction set of this CPU that `CASECONTROL_SIMD` (`scalar`, `avx2`)
/// allows.
pub fn arch() -> Arch {
    static CHOSEN: OnceLock<Arch> = OnceLock::new();
    *CHOSEN.get_or_init(|| match (std::env::var("CASECONTROL_SIMD").as_deref(), Arch::new()) {
        (Ok("scalar"), _) => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        (Ok("avx2"), Arch::V4(wide)) => Arch::V3(*wide),
        (_, best) => best,
    })
}

/// Returns the same as [`arch`], but never AVX-512, which slows the clock by more than it gains on
/// short loops.
pub fn narrow_arch() -> Arch {
    match arch() {
        #[cfg(target_arch = "x86_64")]
        Arch::V4(wide) => Arch::V3(*wide),
        other => other,
    }
}

/// Runs a closure that is marked `#[inline(always)]`, compiled for [`narrow_arch`].
///
/// The bound must be `FnOnce`. With any other, the closure is called through a shim that is
/// compiled without that instruction set.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    narrow_arch().dispatch(work)
}

/// Returns the quicker of [`arch`] and [`narrow_arch`] for this many rows. Their results are
/// identical.
pub fn arch_for(rows: usize) -> Arch {
    if rows < MAX_LANES { narrow_arch() } else { arch() }
}

/// Returns the name of the instruction set in use.
pub fn instruction_set() -> &'static str {
    match arch() {
        Arch::Scalar => "scalar",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "avx512",
        _ => "native",
    }
}
