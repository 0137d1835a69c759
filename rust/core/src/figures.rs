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

        impl $name {
            /// The names of the fields, in order.
            pub const FIELDS: [&str; $size] = [$(stringify!($field)),+];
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
    Enumerated[7] {
        estimate,
        low,
        high,
        log_p_value,
        /// The number of permutations in the tail that gives the p-value, including the tied ones.
        in_tail,
        /// The number of permutations that have the observed total.
        tied,
        permutations,
    }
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
    /// The log odds ratio for one unit of a score, with its limits and its test.
    Slope[5] {
        /// It is NaN if only one sum of the scores is possible.
        log_estimate,
        log_low,
        log_high,
        log_p_value,
        /// It is NaN unless the question asks for it.
        log_median_unbiased,
    }
}

record! {
    /// Cornfield's limits for one table.
    CornfieldLimits[4] {
        /// The lower limit of the odds ratio.
        low,
        high,
        /// The exposed proportion of the cases over that of the controls, in the fitted table whose
        /// odds ratio is `low`.
        proportion_ratio_low,
        proportion_ratio_high,
    }
}

record! {
    /// Breslow and Day's sums over the informative strata. A residual is a stratum's exposed cases
    /// minus their fitted number.
    Residuals[4] {
        /// The sum of each squared residual divided by its variance.
        chi_square,
        /// The sum of the residuals.
        excess,
        /// The sum of their variances.
        variance,
        informative_strata,
    }
}

record! {
    /// The parts of Mantel and Haenszel's test, and the count that shows how sparse the study is.
    NullScore[3] {
        /// The exposed cases minus their mean if exposure has no effect.
        excess,
        variance,
        /// The smallest cell of any stratum that has people.
        smallest_count,
    }
}

record! {
    /// Score limits for a risk ratio or a risk difference, and the tests of no effect.
    RiskLimits[4] {
        low,
        high,
        /// The normal statistic for the alternative that the exposed have the greater risk.
        z_greater,
        /// The statistic for the opposite alternative. It differs from `z_greater` only if there is
        /// a continuity correction.
        z_less,
    }
}

record! {
    /// Whittemore's adjusted attributable risk, and the figures that show whether to trust it.
    AttributableRisk[8] {
        estimate,
        variance,
        /// It is 1 if ½ replaced a count of no unexposed controls, and otherwise 0.
        zero_replaced,
        /// It is 1 if the strata are too sparse for this estimator, and otherwise 0.
        too_sparse,
        /// This field and the next two are those of a [`NullScore`].
        null_excess,
        null_variance,
        smallest_count,
        /// The number of strata that have people.
        occupied_strata,
    }
}

record! {
    /// The counts of one stratum of a synthetic study.
    Cells[4] { exposed_cases, unexposed_cases, exposed_controls, unexposed_controls }
}

record! {
    /// Sums over the replicates of a simulation. The sums of several blocks can be added together.
    Performance[12] {
        /// The number of finite estimates.
        finite,
        /// The sum of the finite estimates' errors. An error is an estimate minus the true value.
        errors,
        /// This field and the next two sum the errors' second, third and fourth powers.
        errors2,
        errors3,
        errors4,
        /// The number of replicates that have an interval.
        intervals,
        /// The number of intervals that contain the true value.
        covered,
        /// The number of intervals of finite length.
        bounded,
        /// The sum of those lengths.
        lengths,
        /// The sum of their squares.
        lengths2,
        /// The number of replicates that have a test.
        tested,
        /// The number of tests that reject the null.
        rejected,
    }
}
