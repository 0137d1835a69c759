//! What the methods return for each study of a batch.

/// Defines a record of floats. Kernels and bindings handle it as an array, in the order of its
/// fields.
macro_rules! record {
    ($(#[$about:meta])* $name:ident[$size:literal] { $($(#[$doc:meta])* $field:ident),+ $(,)? }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub struct $name {
            $($(#[$doc])* pub $field: f64),+
        }

        impl From<[f64; $size]> for $name {
            fn from([$($field),+]: [f64; $size]) -> Self {
                Self { $($field),+ }
            }
        }

        impl From<$name> for [f64; $size] {
            fn from(record: $name) -> Self {
                [$(record.$field),+]
            }
        }
    };
}

/// Returns the rows as records, in the same memory.
pub(crate) fn named<T: From<[f64; N]>, const N: usize>(rows: Vec<[f64; N]>) -> Vec<T> {
    rows.into_iter().map(T::from).collect()
}

record! {
    /// A ratio with its limits and its test.
    Inference[4] {
        /// The conditional maximum likelihood estimate, or NaN if only one outcome is possible.
        estimate,
        low,
        high,
        log_p_value,
    }
}

record! {
    /// An [`Inference`] by the literal sum, with the numbers of its permutations.
    Enumerated[7] { estimate, low, high, log_p_value, in_tail, tied, permutations }
}

record! {
    /// The conditional maximum likelihood estimate, and the information about its log.
    Maximum[2] { estimate, information }
}

record! {
    /// The exposed cases' excess over their mean, and their variance.
    Moments[2] { excess, variance }
}

record! {
    /// A test that has no estimate.
    Tested[1] { log_p_value }
}

record! {
    /// A confidence interval.
    Limits[2] { low, high }
}

record! {
    /// Zelen's test of whether the strata share one odds ratio.
    Homogeneity[4] {
        /// It is NaN if only one outcome is possible, minus infinity if it is too small to hold,
        /// and infinity if the study is too large.
        log_p_value,
        /// The two bounds equal the log p-value unless the outcomes were too many to list.
        log_lower_bound,
        log_upper_bound,
        informative_strata,
    }
}

record! {
    /// The logs of the figures for one unit of a score.
    Slope[5] {
        /// It is NaN if only one sum of the scores is possible.
        log_estimate,
        log_low,
        log_high,
        log_p_value,
        log_median_unbiased,
    }
}
