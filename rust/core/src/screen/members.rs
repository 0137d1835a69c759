//! The subjects that are counted, and what counting one exposure gives.

/// A 2×2 table's cells, and how often it occurs.
pub type Row = [f64; 5];

/// The subjects. A unit is one stratum of one subgroup, and those of a subgroup are consecutive.
#[derive(Clone, Copy)]
pub struct Members<'a> {
    pub case: &'a [bool],
    /// Each subject's unit, which is negative for a subject who is left out.
    pub unit: &'a [i64],
    pub count: Option<&'a [f64]>,
    /// How often each unit occurs.
    pub repeats: &'a [f64],
    /// Each subgroup's first unit, and then the number of units.
    pub starts: &'a [usize],
}

/// What one exposure gives in one subgroup.
#[derive(Clone, Default)]
pub struct Counted<const CELLS: usize = 5> {
    pub rows: Vec<[f64; CELLS]>,
    /// How many subjects have no value for the exposure. Their counts are ignored here.
    pub gaps: usize,
}
