//! What the groups that are still to come can supply.

use super::Group;

/// Up to this many columns, their sums and differences by pairs are bounded too. That prunes far more
/// where columns go together, as they mostly do.
const MOST_PAIRED: usize = 8;

/// One column, plus a multiple of another.
#[derive(Clone, Copy)]
pub struct Direction(usize, usize, i64);

impl Direction {
    pub fn all(columns: usize) -> Vec<Self> {
        let paired = if columns <= MOST_PAIRED { columns } else { 0 };
        let pairs =
            (0..paired).flat_map(|i| (0..i).flat_map(move |j| [Self(i, j, -1), Self(i, j, 1)]));
        (0..columns).map(|i| Self(i, i, 0)).chain(pairs).collect()
    }

    #[inline(always)]
    pub fn of(self, values: &[i64]) -> i64 {
        values[self.0] + self.2 * values[self.1]
    }
}

/// For each number of cases up to `most` that `groups` can give, and then for each direction: the
/// least and the greatest sum, each plus its entry of `later`.
pub fn supply(
    groups: &[Group],
    most: usize,
    directions: &[Direction],
    later: &[[i64; 2]],
) -> Vec<Vec<[i64; 2]>> {
    let most = most.min(groups.iter().map(|group| group.people).sum());
    let mut bounds = vec![later.to_vec(); most + 1];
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
