//! A distribution cut at one outcome.

/// The log probability of an outcome, and the weight on each side relative to the outcome's.
///
/// A side that holds most of the probability may be given as infinite. Its probability is then
/// found by subtraction from 1.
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

    /// Returns the log of the probability above the outcome plus `share` of the outcome's
    /// probability.
    pub fn log_upper(self, share: f64) -> f64 {
        let tail = self.above + share;
        let complement = self.below + (1.0 - share);
        if tail <= complement {
            self.log_point + tail.ln()
        } else {
            (-(self.log_point + complement.ln()).exp()).ln_1p()
        }
    }

    pub fn log_lower(self, share: f64) -> f64 {
        self.mirrored().log_upper(share)
    }
}
