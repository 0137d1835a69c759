//! The private extension module `casecontrol._core`. It passes arrays in and out, and has no
//! statistics.

mod approximate;
mod arrow;
mod border;
mod delimited;
mod doses;
mod engine;
mod exact;
mod logistic;
mod matching;
mod multiplicity;
mod records;
mod screen;
mod simulation;
mod texts;
mod workbook;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use crate::approximate::{
        attributable, cornfield, normal_log_p, null_score, paired_limits, residuals, risk_limits,
    };
    #[pymodule_export]
    use crate::delimited::{first_rows, regular_rows, split_wide};
    #[pymodule_export]
    use crate::doses::{exact_logistic, trend, zelen};
    #[pymodule_export]
    use crate::engine::{exp, plain_counts, ready_columns};
    #[pymodule_export]
    use crate::exact::{
        blaker, conditional_mle, enumerate, exact, exact_rates, fisher, moments, shortest,
        unconditional,
    };
    #[pymodule_export]
    use crate::logistic::{regression, screen_models, set_scores};
    #[pymodule_export]
    use crate::matching::{choose_controls, id_keys};
    #[pymodule_export]
    use crate::multiplicity::{Shuffles, StepDown, add_listed_odds, add_null_odds, null_outcomes};
    #[pymodule_export]
    use crate::records::{Numbering, summarise_records};
    #[pymodule_export]
    use crate::screen::{
        Census, first_is_commoner, gather_bits, pack, pack_frame, pack_genotypes, pack_sparse,
    };
    #[pymodule_export]
    use crate::simulation::{accumulate, binomial_quantiles, deviates, draw_sets, draw_strata};
    #[pymodule_export]
    use crate::texts::{gather_texts, rank_texts};
    #[pymodule_export]
    use crate::workbook::Workbook;

    #[pymodule_export]
    #[expect(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    const SUMS: [&str; 12] = casecontrol_core::simulation::SUMS;

    #[pyo3::pyfunction]
    fn instruction_set() -> &'static str {
        casecontrol_core::instruction_set()
    }

    /// Returns whether this is an optimised build, so that benchmarks can refuse any other.
    #[pyo3::pyfunction]
    fn is_release() -> bool {
        !cfg!(debug_assertions)
    }
}
