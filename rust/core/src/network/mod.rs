//! Exact logistic regression. It uses the distribution of one term's sum among the cases, given the
//! number of cases in each set and the sums of the other terms.
//!
//! People who are alike form a group, and each group in turn gives some of its people to the cases.
//! A node of the network records how many cases, and how much of each other sum, the later groups
//! still owe. It is kept only if they may be able to supply that (Hirji, Mehta and Patel 1987). The
//! term's own sum is then carried along the paths that did reach the end. If the paths are many and
//! the term is a flag, which is a column of 0s and 1s, `circle.rs` takes over.

mod bounds;
mod circle;
mod counting;
mod paths;

use crate::figures::Slope;
use crate::trend::{Figures, Listed, Question, Stratum, common_divisor};
use crate::{Error, Result, Watch, Workers};
use circle::Circles;
use counting::{Wide, ways_by_sum};

const TOO_LARGE: &str = "exact logistic regression exceeds the limit on its size. Use fewer terms, \
                         terms with fewer distinct values, or regression with firth=True \
                         (--option firth=true)";
/// Counts of ways are held as `f64` while the log of their total is below this.
const LARGEST_LOG_WAYS: f64 = 700.0;
/// This many edges take only a moment.
const FEW_EDGES: usize = 300_000;
/// This many edges take about 500 MB and a few seconds.
const MOST_EDGES: usize = 12_000_000;
/// How far the rounding errors of the circles may move the log of a figure.
const ROUNDING: f64 = 1e-10;
/// Each repeat of a set is stored as a copy, so this limits the groups of all the copies together.
const MOST_GROUPS: f64 = 1e6;
/// With up to this many people, and values under [`VALUE_LIMIT`], every sum fits an `i64`.
const MOST_PEOPLE: f64 = 1e8;
const VALUE_LIMIT: u64 = 1 << 31;

/// The people of one set who have the same values.
#[derive(Clone)]
pub struct Group {
    pub set: usize,
    pub values: Vec<i64>,
    pub cases: usize,
    pub people: usize,
}

/// A set's groups, with each column measured from its least value in the set.
#[derive(Clone)]
struct Set {
    groups: Vec<Group>,
    cases: usize,
}

/// Returns the sets, with their columns in this `order`, or `None` if they have too many groups.
/// `repeats` has one entry per set.
fn sets_of(groups: &[Group], repeats: &[f64], order: &[usize]) -> Option<Vec<Set>> {
    let arranged = |group: &Group| Group {
        values: order.iter().map(|&c| group.values[c]).collect(),
        ..*group
    };
    let mut groups: Vec<_> = groups.iter().map(arranged).collect();
    // The groups with the highest values go first. A column's sum is settled once the last group
    // that has any of it has passed, and the nodes are fewer from then on.
    groups.sort_by(|left, right| (left.set, &right.values).cmp(&(right.set, &left.values)));
    groups.dedup_by(|next, kept| {
        let same = (next.set, &next.values) == (kept.set, &kept.values);
        if same {
            kept.cases += next.cases;
            kept.people += next.people;
        }
        same
    });
    let (mut sets, mut size) = (Vec::new(), 0.0);
    for groups in
        groups.chunk_by_mut(|left, right| left.set == right.set).filter(|groups| groups.len() > 1)
    {
        for column in 0..order.len() {
            let least = groups.iter().map(|group| group.values[column]).min()?;
            groups.iter_mut().for_each(|group| group.values[column] -= least);
        }
        let cases = groups.iter().map(|group| group.cases).sum();
        let times = repeats[groups[0].set];
        size += times * groups.len() as f64;
        let fits = size <= MOST_GROUPS;
        if !fits {
            return None;
        }
        sets.extend(std::iter::repeat_n(Set { groups: groups.to_vec(), cases }, times as usize));
    }
    // For the same reason, the sets in which the first columns vary go first.
    let constant_columns = |set: &Set| -> Vec<_> {
        (0..order.len()).map(|c| set.groups.iter().all(|group| group.values[c] == 0)).collect()
    };
    sets.sort_by_cached_key(constant_columns);
    Some(sets)
}

/// Returns the order of the columns: the other columns, starting with those that the fewest people
/// have, and then the term's.
fn order_for(term: usize, groups: &[Group]) -> Vec<usize> {
    let rarity = |&column: &usize| {
        let least = groups.iter().map(|group| group.values[column]).min();
        groups.iter().filter(|g| Some(g.values[column]) != least).map(|g| g.people).sum::<usize>()
    };
    let mut order: Vec<_> = (0..groups[0].values.len()).filter(|&column| column != term).collect();
    order.sort_by_key(rarity);
    order.push(term);
    order
}

/// Returns one term's figures, or `None` if the work is too much or the user interrupts.
fn one_term(
    term: usize,
    groups: &[Group],
    repeats: &[f64],
    question: &Question,
    watch: &Watch,
) -> Option<Figures> {
    let mut sets = sets_of(groups, repeats, &order_for(term, groups))?;
    let term_column = groups[0].values.len() - 1;
    let step = sets
        .iter()
        .flat_map(|set| &set.groups)
        .map(|g| g.values[term_column])
        .fold(0, common_divisor);
    if step == 0 {
        return question.answer(&[], 1.0, watch);
    }
    sets.iter_mut()
        .flat_map(|set| &mut set.groups)
        .for_each(|group| group.values[term_column] /= step);
    let all_groups = || sets.iter().flat_map(|set| &set.groups);
    let observed = all_groups().map(|group| group.values[term_column] * group.cases as i64).sum();
    let answer = |outcomes| {
        question.answer(&[(Stratum::Listed(Listed::new(outcomes)), 1.0)], step as f64, watch)
    };
    let by_paths = |most_edges| {
        let stages = paths::to_the_end(&sets, term_column, most_edges, watch)?;
        let people: f64 = all_groups().map(|group| group.people as f64).sum();
        if std::f64::consts::LN_2 * people < LARGEST_LOG_WAYS {
            answer(ways_by_sum::<f64>(&stages, observed, watch)?)
        } else {
            answer(ways_by_sum::<Wide>(&stages, observed, watch)?)
        }
    };
    let by_circles = || {
        let [figures, raised] =
            Circles::new(&sets, term_column)?.ways_by_sum(observed, watch)?.map(answer);
        let agree = |(figure, raised_figure): (&f64, f64)| {
            figure.to_bits() == raised_figure.to_bits()
                || (figure - raised_figure).abs() < ROUNDING * figure.abs().max(1.0)
        };
        figures?.iter().zip(raised?).all(agree).then_some(figures?)
    };
    by_paths(FEW_EDGES).or_else(by_circles).or_else(|| by_paths(MOST_EDGES))
}

/// Returns the figures of each of the `terms`, which are indices into the groups' values.
pub fn exact_logistic(
    groups: &[Group],
    repeats: &[f64],
    terms: &[usize],
    question: &Question,
    workers: &Workers,
) -> Result<Vec<Slope>> {
    let width = groups.first().map_or(0, |group| group.values.len());
    let is_valid = |group: &Group| {
        let small = group.values.iter().all(|value| value.unsigned_abs() < VALUE_LIMIT);
        group.values.len() == width
            && small
            && group.set < repeats.len()
            && group.cases <= group.people
    };
    if !groups.iter().all(is_valid) || terms.iter().any(|&term| term >= width) {
        return Err(Error::Invalid("each group needs a set, and a whole number for each term"));
    }
    let refusal = || Error::TooLarge { row: 0, reason: TOO_LARGE.into() };
    if groups.iter().map(|group| group.people as f64 * repeats[group.set]).sum::<f64>()
        > MOST_PEOPLE
    {
        return Err(refusal());
    }
    // The terms are taken one at a time, so that the limit on memory holds for the whole call.
    let of_term = |&term: &usize| {
        workers
            .alone(|watch| one_term(term, groups, repeats, question, watch))?
            .map(Slope::from)
            .ok_or_else(refusal)
    };
    terms.iter().map(of_term).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_circles_and_the_paths_count_the_same_ways() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for (sets, columns, most) in [(1, 1, 1), (1, 2, 1), (1, 5, 1), (1, 4, 3), (3, 3, 2)] {
            let person = |row: usize| Group {
                set: row % sets,
                values: (0..columns)
                    .map(|c| rng.random_range(0..=if c == 1 { most } else { 1 }))
                    .collect(),
                cases: usize::from(rng.random_bool(0.4)),
                people: 1,
            };
            let (groups, term_column): (Vec<_>, _) = ((0..45).map(person).collect(), columns - 1);
            let sets = sets_of(&groups, &[1.0; 3], &order_for(0, &groups)).unwrap();
            let observed = groups.iter().map(|group| group.values[0] * group.cases as i64).sum();
            let both = |watch: &Watch| {
                let stages = paths::to_the_end(&sets, term_column, MOST_EDGES, watch)?;
                let [by_circles, _] =
                    Circles::new(&sets, term_column)?.ways_by_sum(observed, watch)?;
                Some((by_circles, ways_by_sum::<f64>(&stages, observed, watch)?))
            };
            let (by_circles, by_paths) = Workers::new(1).alone(both).unwrap().unwrap();
            assert_eq!(by_circles.len(), by_paths.len());
            for (actual, expected) in by_circles.into_iter().zip(by_paths) {
                assert!(
                    actual.0 == expected.0 && (actual.1 - expected.1).abs() < 1e-9,
                    "{actual:?}, {expected:?}"
                );
            }
        }
    }
}
