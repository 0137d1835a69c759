//! A distribution cut at one outcome.

/// The log probability of an outcome, and the weight on each side relative to the outcome's.
///
/// A side that holds most of the probability may be given as infinite; it is then found as what
/// the rest leaves.
#[derive(Clone, Copy)]
pub struct Split {
    pub log_point: f64,
    pub below: f64,
    pub above: f64,
}

impl Split {
    pub const UNKNOWN: Self = Self { log_point: f64::NAN, below: f64::NAN, above: f64::NAN };

    pub fn mirrored(self) -> Self {
        Self { below: self.above, above: self.below, ..self }
    }

    /// The log probability above the outcome, plus `share` of the outcome's own.
    pub fn log_upper(self, share: f64) -> f64 {
        let (tail, rest) = (self.above + share, self.below + (1.0 - share));
        if tail <= rest {
            self.log_point + tail.ln()
        } else {
            (-(self.log_point + rest.ln()).exp()).ln_1p()
        }
    }

    pub fn log_lower(self, share: f64) -> f64 {
        self.mirrored().log_upper(share)
    }
}
