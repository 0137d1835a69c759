//! Matching in which each control is used once.
//!
//! In each round, every case that is still in play asks for one more control. One that finds none
//! free may take another case's, if that case can replace it, and so on along an augmenting path.
//! Such a path takes nothing from anyone, so each round serves as many cases as is possible given
//! the earlier ones. Paths are found in phases, by layers, as in Hopcroft and Karp (1973).

use rustc_hash::FxHashMap;

use super::pool::Pool;
use super::{Job, Set};
use crate::stream::Stream;

/// The owner of a control who is free.
const NOBODY: usize = usize::MAX;
/// With one limit, a sweep takes over after this many phases. Later phases find few paths each, and
/// would make the time grow as the square of the number of people.
const MOST_PHASES_IN_A_LINE: usize = 6;

struct Case {
    row: u32,
    point: Vec<f64>,
    stream: Stream,
}

struct Matching<'a> {
    job: &'a Job<'a>,
    cases: Vec<Case>,
    free: Pool,
    /// The controls in use, except those from which no path can ever reach a free one.
    movable: Pool,
    /// The case of the control at each place.
    owners: Vec<usize>,
}

/// The controls that the cases of one layer can take from those of the next.
struct Layer {
    pool: Pool,
    /// Each row's place in the whole pool.
    places: FxHashMap<u32, u32>,
}

/// Returns the sets of the stratum that has these rows.
pub fn assign(job: &Job, rows: &[u32]) -> Vec<Set> {
    let Job { cohort, rule, .. } = job;
    let group =
        |is_case| rows.iter().copied().filter(move |&row| cohort.is_case[row as usize] == is_case);
    let case = |row: u32| {
        let mut stream = Stream::new(rule.seed, cohort.keys[row as usize]);
        (stream.next(), Case { row, point: cohort.point(row).collect(), stream })
    };
    // The cases take turns in a random order, so that no kind of case has the first choice.
    let mut cases: Vec<_> = group(true).map(case).collect();
    cases.sort_unstable_by_key(|(turn, _)| *turn);
    let cases: Vec<_> = cases.into_iter().map(|(_, case)| case).collect();
    let movable = Pool::new(cohort, group(false));
    let free = movable.clone().with_everyone();
    let owners = vec![NOBODY; movable.rows.len()];
    let set =
        |case: &Case| Set { case: case.row, eligible: free.count(&case.point), controls: vec![] };
    let running = |(step, case)| (!job.should_stop(step)).then(|| set(case));
    let mut sets: Vec<_> = cases.iter().enumerate().map_while(running).collect();

    let mut in_play: Vec<_> = (0..sets.len()).collect();
    if rule.nearest {
        // A close pair must not be split by a case that is far from both.
        in_play.sort_by_cached_key(|&case| free.least_distance(&cases[case].point));
    }
    let mut matching = Matching { job, cases, free, movable, owners };
    for _ in 0..rule.ratio {
        let asked = in_play.len();
        matching.round(&mut in_play);
        job.count(asked - in_play.len(), in_play.len());
        if in_play.is_empty() || job.watch.stopped() {
            break;
        }
    }
    job.count(in_play.len(), 0);
    for (&owner, &row) in matching.owners.iter().zip(&matching.free.rows) {
        if owner != NOBODY {
            sets[owner].controls.push(row);
        }
    }
    sets
}

impl Matching<'_> {
    /// Runs one round, and leaves in play only the cases that got one more control.
    fn round(&mut self, in_play: &mut Vec<usize>) {
        let mut waiting = Vec::new();
        for (step, &case) in in_play.iter().enumerate() {
            if self.job.should_stop(step) {
                return;
            }
            if !self.take_free(case) {
                waiting.push(case);
            }
        }
        for phase in 0.. {
            if waiting.is_empty() || self.job.watch.stopped() {
                break;
            }
            if phase == MOST_PHASES_IN_A_LINE && self.job.cohort.limits.len() == 1 {
                waiting = self.augment_in_a_line(&waiting);
                break;
            }
            let Some(mut layers) = self.layers(&waiting) else { break };
            waiting.retain(|&case| !self.augment(case, &mut layers));
        }
        waiting.sort_unstable();
        in_play.retain(|case| waiting.binary_search(case).is_err());
    }

    /// Returns whether the case has an eligible control who is free, and gives it one if so.
    fn take_free(&mut self, case: usize) -> bool {
        let Case { point, stream, .. } = &mut self.cases[case];
        let Some(place) = self.free.draw(point, 1, self.job.rule.nearest, stream).pop() else {
            return false;
        };
        self.free.toggle(place);
        self.movable.toggle(place);
        self.owners[place as usize] = case;
        true
    }

    /// Returns the layers of a breadth-first search from the `waiting` cases, or `None` if no path
    /// reaches a free control.
    fn layers(&mut self, waiting: &[usize]) -> Option<Vec<Layer>> {
        let mut depths: FxHashMap<_, _> = waiting.iter().map(|&case| (case, 0)).collect();
        let mut front = waiting.to_vec();
        let mut seen = Vec::new();
        let mut layers = Vec::new();
        let mut reaches_free = false;
        while !front.is_empty() {
            let depth = layers.len() + 1;
            let mut places = FxHashMap::default();
            for (step, case) in std::mem::take(&mut front).into_iter().enumerate() {
                if self.job.should_stop(step) {
                    return None;
                }
                let point = &self.cases[case].point;
                reaches_free = reaches_free || self.free.count(point) > 0;
                for place in self.movable.all(point) {
                    self.movable.toggle(place);
                    seen.push(place);
                    let owner = self.owners[place as usize];
                    let first_met = depths.entry(owner).or_insert_with(|| {
                        front.push(owner);
                        depth
                    });
                    if *first_met == depth {
                        places.insert(self.free.rows[place as usize], place);
                    }
                }
            }
            layers.push(places);
        }
        if !reaches_free {
            return None;
        }
        seen.into_iter().for_each(|place| self.movable.toggle(place));
        let layer = |places: FxHashMap<u32, u32>| Layer {
            pool: Pool::new(self.job.cohort, places.keys().copied()).with_everyone(),
            places,
        };
        Some(layers.into_iter().map(layer).collect())
    }

    /// Serves the `waiting` cases when there is only one limit, and returns those that have no
    /// path.
    ///
    /// A sweep along the column gives a maximum matching. Its differences from the present matching
    /// show all the augmenting paths that are left (Berge 1957).
    fn augment_in_a_line(&mut self, waiting: &[usize]) -> Vec<usize> {
        let (values, limit) = self.job.cohort.limits[0];
        // The seed chooses the direction, so that neither side is favoured.
        let upward = Stream::new(self.job.rule.seed, self.cases.len() as u64).next() & 1 == 0;
        let sign = if upward { 1.0 } else { -1.0 };
        let places = self.owners.len();
        // There is a seat for each control that a case has, at that control's place, and then one
        // for each waiting case.
        let seats: Vec<_> = self.owners.iter().chain(waiting).copied().collect();
        let at = |seat: usize| sign * self.cases[seats[seat]].point[0];
        let mut order: Vec<_> = (0..seats.len()).filter(|&seat| seats[seat] != NOBODY).collect();
        order.sort_by(|&left, &right| at(left).total_cmp(&at(right)));

        let mut controls = (0..places).map(|i| if upward { i } else { places - 1 - i }).peekable();
        let mut swept = vec![None; seats.len()];
        for seat in order {
            let ahead = |place: &usize| sign * values[self.free.rows[*place] as usize] - at(seat);
            while controls.next_if(|place| ahead(place) < -limit).is_some() {}
            swept[seat] = controls.next_if(|place| ahead(place) <= limit);
        }

        let mut unserved = Vec::new();
        for root in places..seats.len() {
            let next = |&place: &usize| swept[place];
            let path: Vec<_> = std::iter::successors(swept[root], next).collect();
            match path.last() {
                Some(&last) if seats[last] == NOBODY => {
                    self.free.toggle(last as u32);
                    self.movable.toggle(last as u32);
                    self.shift(seats[root], &path);
                }
                _ => unserved.push(seats[root]),
            }
        }
        unserved
    }

    /// Gives the first control of the `path` to the `root` case, and each later one to the case
    /// that held the one before it.
    fn shift(&mut self, root: usize, path: &[usize]) {
        path.iter().fold(root, |taker, &place| std::mem::replace(&mut self.owners[place], taker));
    }

    /// Returns whether `root` got another control. The search is depth first, and tries no control
    /// twice in a phase.
    fn augment(&mut self, root: usize, layers: &mut [Layer]) -> bool {
        let mut path: Vec<usize> = Vec::new();
        loop {
            let case = path.last().map_or(root, |&place| self.owners[place]);
            if self.take_free(case) {
                self.shift(root, &path);
                return true;
            }
            let Case { point, stream, .. } = &mut self.cases[case];
            let next = layers.get_mut(path.len()).and_then(|Layer { pool, places }| {
                let drawn = pool.draw(point, 1, self.job.rule.nearest, stream).pop()?;
                pool.toggle(drawn);
                Some(places[&pool.rows[drawn as usize]] as usize)
            });
            match next {
                Some(place) => path.push(place),
                None if path.pop().is_none() => return false,
                None => (),
            }
        }
    }
}
