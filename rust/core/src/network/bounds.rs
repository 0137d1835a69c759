//! Bounds on the sums that the remaining groups can supply.

use super::Group;

/// Up to this many columns, the sum and the difference of each pair are bounded too. That prunes
/// far more where columns are correlated, as they mostly are.
const MOST_PAIRED: usize = 8;

/// One column, plus a multiple of another.
#[derive(Clone, Copy)]
pub struct Direction {
    column: usize,
    other: usize,
    multiple: i64,
}

impl Direction {
    /// Returns every direction in which the sums of so many columns are bounded.
    pub fn all(columns: usize) -> Vec<Self> {
        let paired = if columns <= MOST_PAIRED { columns } else { 0 };
        let with_earlier = |column| {
            (0..column)
                .flat_map(move |other| [-1, 1].map(|multiple| Self { column, other, multiple }))
        };
        let alone = |column| Self { column, other: column, multiple: 0 };
        (0..columns).map(alone).chain((0..paired).flat_map(with_earlier)).collect()
    }

    #[inline(always)]
    pub fn of(self, values: &[i64]) -> i64 {
        values[self.column] + self.multiple * values[self.other]
    }
}

/// Returns the least and the greatest sum that `groups` can supply, each plus its entry of `later`.
/// They are listed for each number of cases up to `max_cases`, and then for each direction.
pub fn supply(
    groups: &[Group],
    max_cases: usize,
    directions: &[Direction],
    later: &[[i64; 2]],
) -> Vec<Vec<[i64; 2]>> {
    let max_cases = max_cases.min(groups.iter().map(|group| group.people).sum());
    let mut bounds = vec![later.to_vec(); max_cases + 1];
    for (place, direction) in directions.iter().enumerate() {
        let mut values: Vec<_> =
            groups.iter().map(|g| (direction.of(&g.values), g.people)).collect();
        values.sort_unstable();
        for side in 0..2 {
            let people =
                values.iter().flat_map(|&(value, people)| std::iter::repeat_n(value, people));
            let mut sum = 0;
            for (bounds, value) in bounds[1..].iter_mut().zip(people) {
                sum += value;
                bounds[place][side] += sum;
            }
            values.reverse();
        }
    }
    bounds
}
