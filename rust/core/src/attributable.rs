//! Whittemore's (1983) adjusted attributable risk.

use crate::table::Table;
use crate::{Error, Result, Studies, Workers};

/// What Whittemore puts for a count of no unexposed controls.
const FOR_NONE: f64 = 0.5;
/// Her simulations go down to 10 controls a stratum. With fewer, the bias can exceed the estimate.
const FEWEST_CONTROLS: f64 = 10.0;

/// Each stratum's disease rate and population, known without error.
pub struct Known<'a> {
    pub disease_rates: &'a [f64],
    pub population: &'a [f64],
}

/// The estimate and its variance; then, as 0 or 1, whether ½ stood in for a zero, and whether the
/// strata are too thin for this estimator.
pub fn adjusted(
    studies: &Studies,
    known: Option<Known>,
    workers: &Workers,
) -> Result<Vec<[f64; 4]>> {
    if known.as_ref().is_some_and(|known| {
        [known.disease_rates.len(), known.population.len()] != [studies.strata(); 2]
    }) {
        return Err(Error::Invalid("disease_rates and population need one entry a stratum"));
    }
    studies.map(workers, |row, _| {
        let mut sums = Sums::default();
        studies.tables(row).for_each(|(table, repeats)| sums.add(table, repeats));
        let (residual, variance) = match &known {
            None => sums.residual_risk(),
            Some(known) => known_rates(studies.tables(row), known),
        };
        let Sums { strata, cases, controls, halved, .. } = sums;
        let thin = strata > 1.0 && (controls < FEWEST_CONTROLS * strata || cases == strata);
        [1.0 - residual, variance, f64::from(halved), f64::from(thin)]
    })
}

/// The sums in her equations 5 and 6, and what tells whether to trust them.
#[derive(Default)]
struct Sums {
    cases: f64,
    expected: f64,
    squares: f64,
    strata: f64,
    controls: f64,
    halved: bool,
}

impl Sums {
    #[inline(always)]
    fn add(&mut self, Table { a, b, c, d }: Table, repeats: f64) {
        let cases = repeats * (a + b);
        if cases == 0.0 {
            return;
        }
        // Controls for each unexposed one, written to be exactly 1 if none is exposed.
        let (inverse, weight) = if d > 0.0 {
            (d.recip(), c * d.recip() + 1.0)
        } else {
            self.halved |= b * c > 0.0;
            (FOR_NONE.recip(), if c > 0.0 { c / FOR_NONE } else { f64::NAN })
        };
        let expected = repeats * weight * b;
        self.cases += cases;
        self.expected += expected;
        self.squares += expected * (weight + b * c * inverse * inverse);
        self.strata += repeats;
        self.controls += repeats * (c + d);
    }

    /// The residual risk, 1 - AR, and its variance.
    fn residual_risk(&self) -> (f64, f64) {
        let residual = self.expected / self.cases;
        (residual, (self.squares - self.expected * residual).abs() / (self.cases * self.cases))
    }
}

/// The same by her A1 to A4, multiplied out so that no unexposed cases is no division by zero.
fn known_rates(strata: impl Iterator<Item = (Table, f64)>, known: &Known) -> (f64, f64) {
    let (mut weights, mut residual, mut variance) = (0.0, 0.0, 0.0);
    for ((table, repeats), (rate, people)) in
        strata.zip(known.disease_rates.iter().zip(known.population))
    {
        let Table { a, b, c, .. } = table;
        let (cases, controls, d, weight) =
            (a + b, c + table.d, if table.d > 0.0 { table.d } else { FOR_NONE }, rate * people);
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
