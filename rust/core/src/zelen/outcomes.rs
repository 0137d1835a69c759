//! Each stratum's outcomes, and what several strata can add up to.

use crate::table::Table;
use crate::{Watch, roots};

/// An outcome whose deviance is this much above the observed total deviance adds nothing to the
/// p-value.
const NEGLIGIBLE: f64 = 45.0;
/// An outcome with this deviance adds nothing to any p-value that is reported.
const DEEPEST: f64 = 1200.0;
/// The limit on the outcomes of all the strata together, whose deviances then take 32 MB.
const MOST_OUTCOMES: usize = 4_000_000;

/// One stratum's outcomes, from `first` on. An outcome is the number of exposed cases minus the
/// number observed.
#[derive(Clone)]
pub struct Outcomes {
    pub first: i64,
    pub deviances: Vec<f64>,
    /// The log of the sum of `e^-deviance`.
    pub log_sum: f64,
}

impl Outcomes {
    /// Returns each stratum's outcomes, and the total deviance of the observed ones. If that
    /// exceeds `largest`, it is not exact and no outcomes are returned.
    pub fn of(tables: &[Table], largest: f64) -> Option<(Vec<Self>, f64)> {
        let excess = |log: f64| tables.iter().map(|table| table.shift_to(log.exp())).sum();
        let odds_ratio = roots::search(excess, 0.0, 1.0).exp();
        if !odds_ratio.is_finite() {
            return None;
        }
        let (mut observed, mut listed) = (0.0, 0);
        for table in tables {
            let wide = Self::new(*table, odds_ratio, largest)?;
            listed += wide.len();
            if listed > 10 * MOST_OUTCOMES {
                return None;
            }
            observed += wide.deviances.get(-wide.first as usize).unwrap_or(&f64::INFINITY);
        }
        let (mut strata, mut size) = (Vec::new(), 0);
        for table in tables.iter().take_while(|_| observed <= largest) {
            strata.push(Self::new(*table, odds_ratio, (observed + NEGLIGIBLE).min(DEEPEST))?);
            size += strata[strata.len() - 1].len();
            if size > MOST_OUTCOMES {
                return None;
            }
        }
        Some((strata, observed))
    }

    /// Returns the outcomes whose log probability is within `reach` of the mode's.
    fn new(table: Table, odds_ratio: f64, reach: f64) -> Option<Self> {
        let rise = |shift: f64| {
            let Table { a, b, c, d } = table.shifted(shift);
            odds_ratio * b * c / ((a + 1.0) * (d + 1.0))
        };
        let lowest = -table.room_below();
        let highest = table.room_above();
        let mode = roots::first_where(
            |x| rise(x) <= 1.0,
            lowest - 1.0,
            highest,
            table.shift_to(odds_ratio),
        );
        let side = |room: f64, fall: &dyn Fn(f64) -> f64| -> Vec<f64> {
            let add = |sum: &mut f64, step: usize| {
                *sum += fall(step as f64);
                (*sum <= reach).then_some(*sum)
            };
            (0..(room as usize).min(MOST_OUTCOMES)).scan(0.0, add).collect()
        };
        let mut deviances = side(mode - lowest, &|step| rise(mode - step - 1.0).ln());
        let first = mode as i64 - deviances.len() as i64;
        deviances.reverse();
        deviances.push(0.0);
        deviances.extend(side(highest - mode, &|step| -rise(mode + step).ln()));
        let log_sum = deviances.iter().map(|deviance| (-deviance).exp()).sum::<f64>().ln();
        (deviances.len() < MOST_OUTCOMES).then_some(Self { first, deviances, log_sum })
    }

    pub fn len(&self) -> usize {
        self.deviances.len()
    }
}

/// For each total of some strata from `first` on, their least and greatest deviance.
pub struct Reach {
    first: i64,
    bounds: Vec<[f64; 2]>,
}

impl Reach {
    pub fn at(&self, total: i64) -> Option<[f64; 2]> {
        self.bounds.get(usize::try_from(total - self.first).ok()?).copied()
    }

    /// Returns, for each stratum, the reach of the strata after it, at the totals that the others
    /// can balance. Returns `None` if there are more than `max_edges` edges.
    pub fn after_each(strata: &[Outcomes], max_edges: f64, watch: &Watch) -> Option<Vec<Self>> {
        let mut reaches = vec![Self { first: 0, bounds: vec![[0.0; 2]] }];
        let mut others = [0, 1].map(|end| {
            strata
                .iter()
                .map(|stratum| stratum.first + end * (stratum.len() as i64 - 1))
                .sum::<i64>()
        });
        let (mut edges, mut nodes) = (0.0, 0);
        for stratum in strata[1..].iter().rev() {
            others =
                [others[0] - stratum.first, others[1] - (stratum.first + stratum.len() as i64 - 1)];
            let last = &reaches[reaches.len() - 1];
            let first = (last.first + stratum.first).max(-others[1]);
            let end = (last.first + stratum.first + (last.bounds.len() + stratum.len()) as i64 - 1)
                .min(1 - others[0]);
            edges += (end - first) as f64 * stratum.len().min(last.bounds.len()) as f64;
            nodes += end - first;
            if edges > max_edges || nodes > 2 * MOST_OUTCOMES as i64 || watch.stopped() {
                return None;
            }
            let bounds = |total: i64| {
                let from = stratum.first.max(total + 1 - last.first - last.bounds.len() as i64);
                let outcomes =
                    stratum.deviances[(from - stratum.first) as usize..].iter().zip(from..);
                let sums = outcomes.map_while(|(deviance, x)| {
                    Some(last.at(total - x)?.map(|bound| bound + deviance))
                });
                sums.fold([f64::INFINITY, 0.0], |[low, high], [a, b]| {
                    [low.min(a), f64::max(high, b)]
                })
            };
            reaches.push(Self { first, bounds: (first..end).map(bounds).collect() });
        }
        reaches.reverse();
        Some(reaches)
    }
}
