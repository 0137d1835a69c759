//! Each exposure's exact p-value in every shuffle.
//!
//! A shuffle keeps an exposure's margins, so its p-value is looked up by the number of exposed
//! cases. Only missing values change the margins, by how many cases fall among them.

use std::f64::consts::TAU;

use rustc_hash::FxHashMap;

use super::counting::count_cases;
use super::shuffles::{Shuffles, Stratum, TILE};
use super::step_down::{OfRow, StepDown};
use crate::exact::{Listing, Rule};
use crate::screen::planes::{Planes, places};
use crate::simd::vectorised;
use crate::table::Table;
use crate::{Alternative, Error, Result, Watch, Workers};

/// No shuffle has an outcome as rare as this, and those that occur keep ten digits without it.
const FLOOR: f64 = 1e-20;
/// The exposures in a piece of work.
const PIECE: usize = 16;

/// An exact conditional test of no effect.
#[derive(Clone, Copy)]
pub struct Test {
    pub rule: Rule,
    pub alternative: Alternative,
}

impl Test {
    /// Returns a value that the p-value is not below, from the outcome's distance above its mean.
    ///
    /// The outcome is a sum of Bernoulli variables, whose tail is at its lightest when it is a
    /// reversed Poisson's. The normal tail of a deviance is below a binomial's (Zubkov and Serov
    /// 2013), and it is halved here because the variables differ.
    #[inline(always)]
    fn at_least(self, excess: f64, variance: f64) -> f64 {
        let (distance, tails) = match (self.alternative, self.rule) {
            (Alternative::Less, _) => (-excess, 1.0),
            (Alternative::Greater, _) => (excess, 1.0),
            (_, Rule::Central | Rule::MidP) => (excess.abs(), 2.0),
            (_, Rule::Fisher | Rule::Blaker) => (excess.abs(), 1.0),
        };
        if distance.max(0.0) >= variance {
            return 0.0;
        }
        let deviance = distance.max(0.0).powi(2) / (variance - distance.max(0.0));
        let share = if self.rule == Rule::MidP { 0.25 } else { 0.5 };
        share * tails * (-0.5 * deviance).exp() / (TAU.sqrt() * (1.0 + deviance.sqrt()))
    }
}

/// Strata with the same margins, among their subjects who have a value.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Margins {
    known: u32,
    exposed: u32,
    cases: u32,
}

impl Margins {
    /// Returns the table with the fewest exposed cases.
    fn lowest(self) -> Table {
        let [known, exposed, cases] = [self.known, self.exposed, self.cases].map(f64::from);
        let a = (exposed + cases - known).max(0.0);
        Table { a, b: cases - a, c: exposed - a, d: known - cases - (exposed - a) }
    }

    /// Returns the mean and the variance of the exposed cases.
    fn moments(self, repeats: f64) -> [f64; 2] {
        let [known, exposed, cases] = [self.known, self.exposed, self.cases].map(f64::from);
        let mean = repeats * exposed * cases / known;
        [mean, mean * (known - exposed) * (known - cases) / (known * (known - 1.0).max(1.0))]
    }
}

/// One stratum that has gaps, or several with the same margins and one case each.
struct WithGaps {
    /// The cases include any among the gaps.
    margins: Margins,
    repeats: u32,
    gaps: Vec<u32>,
}

impl WithGaps {
    /// Returns the margins and their repeats, when so many of the gaps are cases.
    fn without(&self, lost: u32) -> (Margins, f64) {
        match self.margins.cases {
            1 => (self.margins, f64::from(self.repeats - lost)),
            cases => (Margins { cases: cases - lost, ..self.margins }, 1.0),
        }
    }
}

/// The p-values of consecutive numbers of exposed cases.
struct Lookup {
    first: u32,
    p_values: Vec<f64>,
}

impl Lookup {
    fn new(
        strata: impl Iterator<Item = (Margins, f64)>,
        test: Test,
        watch: &Watch,
    ) -> Option<Self> {
        let tables: Vec<_> = strata.map(|(margins, repeats)| (margins.lowest(), repeats)).collect();
        let fewest: f64 = tables.iter().map(|(table, repeats)| table.a * repeats).sum();
        let listing = Listing::new(tables.into_iter(), false, FLOOR, watch)?;
        let p_values = listing.p_values(test.rule, test.alternative);
        Some(Self { first: (fewest + listing.first) as u32, p_values })
    }

    #[inline(always)]
    fn at(&self, cases: u32) -> f64 {
        self.p_values[(cases.saturating_sub(self.first) as usize).min(self.p_values.len() - 1)]
    }
}

/// One exposure's strata. Those in which nobody is exposed add nothing, and are left out.
struct Exposure<'a> {
    carriers: &'a [u32],
    complete: Vec<(Margins, f64)>,
    with_gaps: Vec<WithGaps>,
}

impl<'a> Exposure<'a> {
    /// `tallies` has zeros for each stratum, and `kinds` for each of their margins. Both are left so.
    fn new(
        study: &Shuffles,
        [carriers, gaps]: [&'a [u32]; 2],
        tallies: &mut [[u32; 2]],
        kinds: &mut [u32],
    ) -> Self {
        let stratum_of = |subject: &u32| study.stratum_of[*subject as usize] as usize;
        if study.strata.len() == 1 {
            tallies[0] = [carriers.len() as u32, gaps.len() as u32];
        } else {
            carriers.iter().for_each(|carrier| tallies[stratum_of(carrier)][0] += 1);
            gaps.iter().for_each(|gap| tallies[stratum_of(gap)][1] += 1);
        }
        let margins_of = |stratum: usize, [exposed, lacking]: [u32; 2]| {
            let Stratum { size, cases, .. } = study.strata[stratum];
            Margins { known: size - lacking, exposed, cases }
        };

        let (mut with_gaps, mut places) = (Vec::<WithGaps>::new(), FxHashMap::default());
        let mut gaps = gaps.to_vec();
        gaps.sort_by_key(stratum_of);
        for own in gaps.chunk_by(|left, right| stratum_of(left) == stratum_of(right)) {
            let stratum = stratum_of(&own[0]);
            let margins = margins_of(stratum, std::mem::take(&mut tallies[stratum]));
            if margins.exposed == 0 {
                continue;
            }
            let key = (margins, (margins.cases > 1).then_some(stratum));
            let place = *places.entry(key).or_insert(with_gaps.len());
            if place == with_gaps.len() {
                with_gaps.push(WithGaps { margins, repeats: 0, gaps: Vec::new() });
            }
            with_gaps[place].repeats += 1;
            with_gaps[place].gaps.extend_from_slice(own);
        }

        let mut firsts = Vec::new();
        let mut take = |stratum: usize| {
            let exposed = std::mem::take(&mut tallies[stratum])[0];
            let kind = study.strata[stratum].first_kind + exposed as usize;
            if kinds[kind] == 0 {
                firsts.push((kind, margins_of(stratum, [exposed, 0])));
            }
            kinds[kind] += 1;
        };
        if study.strata.len() < carriers.len() {
            (0..study.strata.len()).for_each(&mut take);
        } else {
            carriers.iter().map(stratum_of).for_each(&mut take);
        }
        let counted =
            |(kind, margins)| (margins, f64::from(std::mem::take::<u32>(&mut kinds[kind])));
        let complete = firsts.into_iter().map(counted).filter(|(x, _)| x.exposed > 0).collect();
        Self { carriers, complete, with_gaps }
    }

    /// Adds the p-values that matter, or returns None if there are too many outcomes to list.
    #[inline(always)]
    fn add_to(&self, row: &mut OfRow, study: &Shuffles, test: Test, watch: &Watch) -> Option<()> {
        if !self.with_gaps.is_empty() {
            return self.add_with_gaps(row, study, test, watch);
        }
        let (lookup, mut counts) =
            (Lookup::new(self.complete.iter().copied(), test, watch)?, [0; TILE]);
        for (rows, first) in study.tiles.iter().zip(study.numbers.clone().step_by(TILE)) {
            count_cases(rows, self.carriers, &mut counts);
            for (shuffle, &cases) in (first..study.numbers.end).zip(&counts) {
                row.add(shuffle, lookup.at(cases));
            }
        }
        Some(())
    }

    #[inline(always)]
    fn add_with_gaps(
        &self,
        row: &mut OfRow,
        study: &Shuffles,
        test: Test,
        watch: &Watch,
    ) -> Option<()> {
        let plus = |sum: [f64; 2], more: [f64; 2]| [sum[0] + more[0], sum[1] + more[1]];
        let of_strata = |(margins, repeats): (Margins, f64)| margins.moments(repeats);
        let of_complete = self.complete.iter().copied().map(of_strata).fold([0.0; 2], plus);
        let by_losses = |group: &WithGaps| -> Vec<_> {
            let most = (group.gaps.len() as u32).min(group.margins.cases * group.repeats);
            (0..=most).map(|lost| of_strata(group.without(lost))).collect()
        };
        let by_losses: Vec<_> = self.with_gaps.iter().map(by_losses).collect();
        let (mut counts, mut losses) = ([0; TILE], vec![[0; TILE]; self.with_gaps.len()]);
        let (mut lookups, mut key) = (FxHashMap::<Vec<u32>, Lookup>::default(), Vec::new());
        for (rows, first) in study.tiles.iter().zip(study.numbers.clone().step_by(TILE)) {
            let length = TILE.min(study.numbers.end - first);
            let mut moments = vec![of_complete; length];
            count_cases(rows, self.carriers, &mut counts);
            for ((group, losses), table) in self.with_gaps.iter().zip(&mut losses).zip(&by_losses) {
                count_cases(rows, &group.gaps, losses);
                for (sum, &lost) in moments.iter_mut().zip(&*losses) {
                    *sum = plus(*sum, table[lost as usize]);
                }
            }
            for (at, [mean, variance]) in moments.into_iter().enumerate() {
                if test.at_least(f64::from(counts[at]) - mean, variance) > row.limit(first + at) {
                    continue;
                }
                key.clear();
                key.extend(losses.iter().map(|losses| losses[at]));
                if !lookups.contains_key(&key) {
                    let left = self.with_gaps.iter().zip(&key).map(|(x, &lost)| x.without(lost));
                    let strata = left.chain(self.complete.iter().copied());
                    lookups.insert(key.clone(), Lookup::new(strata, test, watch)?);
                }
                row.add(first + at, lookups[&key].at(counts[at]));
            }
            if lookups.len() > TILE {
                lookups.clear();
            }
            if watch.stopped() {
                break;
            }
        }
        Some(())
    }
}

impl StepDown {
    /// Adds each exposure's p-values in these shuffles. One whose rank is negative is left out.
    pub fn add_exposures(
        &self,
        study: &Shuffles,
        (planes, ranks): (Planes, &[i64]),
        test: Test,
        workers: &Workers,
    ) -> Result<()> {
        let mut order: Vec<_> = (0..ranks.len()).filter(|&place| ranks[place] >= 0).collect();
        if ranks.len() != planes.len()
            || !order.iter().all(|&place| self.has(ranks[place] as usize, &study.numbers))
        {
            return Err(Error::Invalid("the exposures or shuffles do not match the screen"));
        }
        // From the last rank to the first, few p-values add anything.
        order.sort_unstable_by_key(|&place| -ranks[place]);
        let mut listed = vec![true; order.len()];
        workers.fill(&mut listed, PIECE, |first, piece, watch| {
            let ([mut ones, mut gaps], mut tallies) =
                ([Vec::new(), Vec::new()], vec![[0; 2]; study.strata.len()]);
            let mut kinds = vec![0; study.kinds];
            for (listed, &place) in piece.iter_mut().zip(&order[first..]) {
                *listed = self.with_row(ranks[place] as usize, |row| {
                    vectorised(
                        #[inline(always)]
                        || {
                            let carriers = places(planes.ones(place), &study.movable, &mut ones);
                            let gaps = match planes.gaps(place) {
                                Some(bits) => places(bits, &study.movable, &mut gaps),
                                None => &[],
                            };
                            let exposure =
                                Exposure::new(study, [carriers, gaps], &mut tallies, &mut kinds);
                            exposure.add_to(row, study, test, watch).is_some()
                        },
                    )
                });
            }
        })?;
        match listed.contains(&false) {
            true => {
                Err(Error::Invalid("the study is too large to shuffle: use another adjustment"))
            }
            false => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stream::Stream;

    #[test]
    fn no_p_value_is_below_its_bound() {
        let mut stream = Stream::new(3, 0);
        let mut up_to = |most: u32| 1 + stream.below(most);
        for _ in 0..300 {
            let mut stratum = |_| {
                let scale = 4_u32.pow(up_to(5));
                let known = 1 + up_to(scale);
                let [few, other] = [up_to(known), known].map(&mut up_to);
                let repeats = if known < 10 { up_to(60) } else { 1 };
                (Margins { known, exposed: few, cases: other }, f64::from(repeats))
            };
            let strata: Vec<_> = (0..3).map(&mut stratum).collect();
            let strata = &strata[..up_to(3) as usize];
            let [mean, variance] =
                [0, 1].map(|at| strata.iter().map(|x| x.0.moments(x.1)[at]).sum::<f64>());
            for rule in [Rule::Central, Rule::MidP, Rule::Fisher, Rule::Blaker] {
                for alternative in [Alternative::TwoSided, Alternative::Less, Alternative::Greater]
                {
                    let test = Test { rule, alternative };
                    let listed = |watch: &Watch| Lookup::new(strata.iter().copied(), test, watch);
                    let lookup = Workers::new(1).alone(listed).unwrap().unwrap();
                    for (cases, p) in (lookup.first..).zip(lookup.p_values).filter(|x| x.1 > 1e-12)
                    {
                        assert!(p > 1.9 * test.at_least(f64::from(cases) - mean, variance));
                    }
                }
            }
        }
    }
}
