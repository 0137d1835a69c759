//! Whittemore's (1983) adjusted attributable risk.

use pulp::{Simd, WithSimd};

use super::score::AtNull;
use crate::figures::{AttributableRisk, named};
use crate::simd::{Lanes, Real, narrow_arch};
use crate::table::Table;
use crate::{Error, Result, Studies, Workers};

/// The count that Whittemore substitutes when a stratum has no unexposed controls.
const FOR_NONE: f64 = 0.5;
/// Her simulations go down to 10 controls per stratum. With fewer, the bias can exceed the
/// estimate.
const FEWEST_CONTROLS: f64 = 10.0;

/// Each stratum's disease rate and population, known without error.
pub struct Known<'a> {
    pub disease_rates: &'a [f64],
    pub population: &'a [f64],
}

/// Returns each study's attributable risk. Unless the rates are `known`, the disease is taken to be
/// rare.
pub fn adjusted(
    studies: &Studies,
    known: Option<Known>,
    workers: &Workers,
) -> Result<Vec<AttributableRisk>> {
    if known.as_ref().is_some_and(|known| {
        [known.disease_rates.len(), known.population.len()] != [studies.strata(); 2]
    }) {
        return Err(Error::Invalid("disease_rates and population need one entry per stratum"));
    }
    studies
        .map_blocks(workers, |first, block, _| {
            narrow_arch().dispatch(InLanes { studies, first, block });
            let Some(known) = &known else { return };
            for (figures, row) in block.iter_mut().zip(first..) {
                let (residual, variance) = known_rates(studies.tables(row), known);
                figures[..2].copy_from_slice(&[1.0 - residual, variance]);
            }
        })
        .map(named)
}

struct InLanes<'a> {
    studies: &'a Studies<'a>,
    first: usize,
    block: &'a mut [[f64; 8]],
}

impl WithSimd for InLanes<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { studies, first, block } = self;
        for (group, start) in
            block.chunks_mut(Lanes::<S>::COUNT).zip((first..).step_by(Lanes::<S>::COUNT))
        {
            let mut sums = Sums::new(Lanes::splat(simd, 0.0));
            for stratum in 0..studies.strata() {
                let (table, repeats) = studies.in_lanes(simd, start..start + group.len(), stratum);
                sums.add(table, repeats);
            }
            let figures = sums.figures();
            for (lane, row) in group.iter_mut().enumerate() {
                for (out, figure) in row.iter_mut().zip(&figures) {
                    *out = figure.values()[lane];
                }
            }
        }
    }
}

/// The sums in her equations 5 and 6, and the counts that show whether they can be trusted.
struct Sums<R> {
    cases: R,
    /// The number of cases to be expected if nobody were exposed.
    expected: R,
    squares: R,
    /// The number of strata that have cases. `controls` counts the controls in those strata.
    strata: R,
    controls: R,
    /// 1 once [`FOR_NONE`] has replaced a zero, and 0 until then.
    halved: R,
    /// The number of strata that have people.
    occupied: R,
    at_null: AtNull<R>,
}

impl<R: Real> Sums<R> {
    #[inline(always)]
    fn new(zero: R) -> Self {
        let [cases, expected, squares, strata, controls, halved, occupied] = [zero; 7];
        Self {
            cases,
            expected,
            squares,
            strata,
            controls,
            halved,
            occupied,
            at_null: AtNull::new(zero),
        }
    }

    #[inline(always)]
    fn add(&mut self, table: Table<R>, repeats: R) {
        let Table { a, b, c, d } = table;
        let (cases, has_unexposed) = (repeats * (a + b), d.over(0.0));
        let no_cases = !cases.over(0.0);
        let inverse = d.replace(!has_unexposed, FOR_NONE).recip();
        // The controls per unexposed control, written so that it is exactly 1 if none is exposed.
        let weight = R::select(
            has_unexposed,
            c * inverse + 1.0,
            (c * inverse).replace(!c.over(0.0), f64::NAN),
        );
        let weight = weight.replace(no_cases, 0.0);
        let expected = repeats * weight * b;
        let counted = repeats.replace(no_cases, 0.0);
        self.cases = self.cases + cases;
        self.expected = self.expected + expected;
        self.squares = self.squares + expected * (weight + b * c * inverse * inverse);
        self.strata = self.strata + counted;
        self.controls = self.controls + counted * (c + d);
        self.halved = self.halved.replace(!has_unexposed & (counted * b * c).over(0.0), 1.0);
        self.occupied = self.occupied + repeats.replace(!table.total().over(0.0), 0.0);
        self.at_null.add(table, repeats);
    }

    /// Returns the fields of an [`AttributableRisk`], in order.
    #[inline(always)]
    fn figures(&self) -> [R; 8] {
        let Self { cases, expected, squares, strata, controls, halved, occupied, .. } = *self;
        let residual = expected / cases;
        let variance = (squares - expected * residual).abs() / (cases * cases);
        // Strata are sparse if they have few controls on average, or only one case each.
        let sparse = strata.over(1.0)
            & (controls.less(strata * FEWEST_CONTROLS) | !(cases - strata).abs().over(0.0));
        let AtNull { excess, variance: null_variance, least } = self.at_null;
        let sparse = cases.constant(0.0).replace(sparse, 1.0);
        [-residual + 1.0, variance, halved, sparse, excess, null_variance, least, occupied]
    }
}

/// Returns 1 minus the attributable risk, and its variance, by her equations A1 to A4. They are
/// multiplied out, so that a stratum without unexposed cases causes no division by zero.
fn known_rates(strata: impl Iterator<Item = (Table, f64)>, known: &Known) -> (f64, f64) {
    let (mut weights, mut residual, mut variance) = (0.0, 0.0, 0.0);
    for ((table, repeats), (rate, people)) in
        strata.zip(known.disease_rates.iter().zip(known.population))
    {
        let Table { a, b, c, .. } = table;
        let cases = a + b;
        let controls = c + table.d;
        let d = if table.d > 0.0 { table.d } else { FOR_NONE };
        let weight = rate * people;
        if weight == 0.0 {
            continue;
        }
        if repeats * cases * controls == 0.0 {
            return (f64::NAN, f64::NAN);
        }
        let divisor = rate * controls * b + (1.0 - rate) * cases * d;
        let slope = weight * (1.0 - rate) * controls * cases * d / (divisor * divisor);
        weights += repeats * weight;
        residual += repeats * weight * controls * b / divisor;
        variance += repeats * slope * slope * b * (a / cases + b * c / (controls * d));
    }
    (residual / weights, variance / (weights * weights))
}
