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
        let strata = (0..studies.strata()).map(|stratum| studies.stratum(row, stratum));
        let with_cases =
            strata.clone().filter(|(table, repeats)| *repeats > 0.0 && table.a + table.b > 0.0);
        let (residual, variance) = match &known {
            None => rare_disease(with_cases.clone()),
            Some(known) => known_rates(strata, known),
        };
        let (mut count, mut cases, mut controls, mut halved) = (0.0, 0.0, 0.0, false);
        for (table, repeats) in with_cases {
            count += repeats;
            cases += repeats * (table.a + table.b);
            controls += repeats * (table.c + table.d);
            halved |= table.d == 0.0 && table.b > 0.0 && table.c > 0.0;
        }
        let thin = count > 1.0 && (controls < FEWEST_CONTROLS * count || cases == count);
        [1.0 - residual, variance, f64::from(halved), f64::from(thin)]
    })
}

fn unexposed_controls(table: Table) -> f64 {
    if table.d == 0.0 { FOR_NONE } else { table.d }
}

/// The residual risk and its variance, by her equations 5 and 6.
fn rare_disease(with_cases: impl Iterator<Item = (Table, f64)>) -> (f64, f64) {
    let (mut cases, mut expected, mut squares) = (0.0, 0.0, 0.0);
    for (table, repeats) in with_cases {
        let (Table { a, b, c, d }, inverse) = (table, unexposed_controls(table).recip());
        if c + d == 0.0 {
            return (f64::NAN, f64::NAN);
        }
        let weight = (c + d) / unexposed_controls(table);
        cases += repeats * (a + b);
        expected += repeats * weight * b;
        squares += repeats * weight * b * (weight + b * c * inverse * inverse);
    }
    let residual = expected / cases;
    (residual, (squares - expected * residual).max(0.0) / (cases * cases))
}

/// The same by her A1 to A4, multiplied out so that no unexposed cases is no division by zero.
fn known_rates(strata: impl Iterator<Item = (Table, f64)>, known: &Known) -> (f64, f64) {
    let (mut weights, mut residual, mut variance) = (0.0, 0.0, 0.0);
    for ((table, repeats), (rate, people)) in
        strata.zip(known.disease_rates.iter().zip(known.population))
    {
        let Table { a, b, c, .. } = table;
        let (cases, controls, d, weight) =
            (a + b, c + table.d, unexposed_controls(table), rate * people);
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
