//! Fitting one model, from its columns to the estimates for each term.

use super::columns::inner_of_any;
use super::design::{Design, Fate};
use super::layout::{Layout, NOBODY};
use super::model::{Model, Point};
use super::plane::Plane;
use super::profile::{Profiles, REAL_FALL};
use super::separation::{self, Space};
use super::sums::{Dispersion, Extra, Sums};
use super::{Rates, Subjects};
use crate::{Error, Result, Workers};

/// How often a profile may find a point above the maximum, and start the fit again from there.
const MOST_RESTARTS: usize = 10;

/// How to fit a model, and what to calculate besides the estimates and their covariance.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    /// Whether to add Firth's penalty to the likelihood.
    pub firth: bool,
    /// Whether to give the sandwich covariance too.
    pub robust: bool,
    /// The columns that need profile limits.
    pub profiled: &'a [usize],
    /// The normal deviate of those limits.
    pub z: f64,
    /// Groups of columns, for the likelihood ratio test that all of a group's coefficients are 0.
    pub tested: &'a [Vec<usize>],
}

impl Request<'_> {
    /// Returns how many numbers the recursion keeps for each count of cases, with this many
    /// columns.
    pub(super) fn channels(&self, columns: usize) -> usize {
        if self.firth { columns.next_multiple_of(4) + 2 } else { 1 }
    }
}

/// Whether a term has an estimate, and why not if it has none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Estimated,
    /// The column is constant within every set.
    Constant,
    /// The column is a combination of earlier columns.
    Collinear,
    /// The likelihood is highest when the coefficient is infinite, or at any value of it once other
    /// terms are infinite.
    Separated,
}

/// What the profile likelihood says about one coefficient.
#[derive(Clone, Copy)]
pub struct Profile {
    /// The lower confidence limit.
    pub low: f64,
    /// The upper confidence limit.
    pub high: f64,
    /// The square root of the likelihood ratio statistic at 0, with the sign of the estimate.
    pub signed_root: f64,
}

impl Profile {
    /// Stands for a profile that was not calculated.
    pub(super) const UNKNOWN: Self = Self { low: f64::NAN, high: f64::NAN, signed_root: f64::NAN };
}

/// The result for one column of a model.
#[derive(Clone)]
pub struct Term {
    pub standing: Standing,
    /// If it is collinear, the columns that it is a combination of.
    pub made_of: Vec<usize>,
    pub coefficient: f64,
    /// Its figures are NaN unless the column is among [`Request::profiled`].
    pub profile: Profile,
    /// With a profile: half the log of the ratio of the other terms' information at the maximum to
    /// that at 0, which Barndorff-Nielsen's modified root needs.
    pub nuisance: f64,
}

/// A fitted model. Its terms, and the rows of its matrices, are in the order of the columns.
pub struct Fit {
    pub terms: Vec<Term>,
    /// The covariance is NaN for a term without a finite estimate.
    pub covariance: Vec<Vec<f64>>,
    /// The sandwich covariance, if it was asked for. Its units are the sets, or the people if there
    /// are no sets.
    pub sandwich: Option<Vec<Vec<f64>>>,
    /// The coefficients where the climb stopped. They are finite even under separation, and 0 for a
    /// column that was left out. With `inverse`, they give a sandwich for any other units.
    pub stopped_at: Vec<f64>,
    /// The inverse of the information there, in the directions that are bounded.
    pub inverse: Vec<Vec<f64>>,
    /// The log likelihood of the fit, without any penalty.
    pub log_likelihood: f64,
    /// The same for the null model, in which every coefficient but the intercept is 0.
    pub null_log_likelihood: f64,
    /// The likelihood ratio statistic against the null model. It includes Firth's penalty, if there
    /// is one.
    pub likelihood_ratio: f64,
    /// The same statistic for each group in [`Request::tested`].
    pub tests: Vec<f64>,
    /// The score statistic at the null model, without any penalty.
    pub score_statistic: f64,
    /// How many maxima of the likelihood were found.
    pub maxima: usize,
    pub converged: bool,
    /// These sums are 0 except in Poisson regression.
    pub dispersion: Dispersion,
}

/// Returns the logistic regression of the subjects' case status on `columns`. It is conditional on
/// the sets if the subjects are matched.
///
/// ```
/// use casecontrol_core::Workers;
/// use casecontrol_core::logistic::{Request, Subjects, fit};
///
/// // Only the case is exposed in two pairs, and only the control in one.
/// let (case, set) = ([true, false, true, false, true, false], [0, 0, 1, 1, 2, 2]);
/// let subjects = Subjects { case: &case, set: &set, matched: true, count: None, repeats: None };
/// let exposed = [1.0, 0.0, 1.0, 0.0, 0.0, 1.0];
/// let fitted = fit(subjects, &[&exposed], Request::default(), &Workers::new(1))?;
/// assert!((fitted.terms[0].coefficient.exp() - 2.0).abs() < 1e-9);
/// # Ok::<(), casecontrol_core::Error>(())
/// ```
pub fn fit(
    subjects: Subjects,
    columns: &[&[f64]],
    request: Request,
    workers: &Workers,
) -> Result<Fit> {
    check(columns, subjects.case.len(), request)?;
    let layout = Layout::new(subjects, request.channels(columns.len()), workers)?;
    fit_arranged(&layout, subjects.matched, columns, request, workers)
}

/// Returns the Poisson regression of the rates on `columns`, conditional on each stratum's total of
/// events.
pub fn fit_rates(
    rates: Rates,
    columns: &[&[f64]],
    request: Request,
    workers: &Workers,
) -> Result<Fit> {
    let arrays = [Some(rates.events), Some(rates.time), rates.count, rates.repeats];
    let arrays: Vec<_> = arrays.into_iter().flatten().collect();
    check(columns, rates.stratum.len(), request)?;
    check(&arrays, rates.stratum.len(), Request::default())?;
    let layout = workers.alone(|watch| Layout::of_rates(rates, watch))?;
    fit_arranged(&layout, true, columns, request, workers)
}

fn check(columns: &[&[f64]], rows: usize, request: Request) -> Result<()> {
    let size = columns.len();
    let mut requested = request.profiled.iter().chain(request.tested.iter().flatten());
    if size == 0
        || columns.iter().any(|column| column.len() != rows)
        || requested.any(|&column| column >= size)
    {
        return Err(Error::Invalid("a model needs columns with one entry per subject"));
    }
    Ok(())
}

/// Returns the fit to a layout. Unless the model is `conditional`, its first column is the
/// intercept.
fn fit_arranged(
    layout: &Layout,
    conditional: bool,
    columns: &[&[f64]],
    request: Request,
    workers: &Workers,
) -> Result<Fit> {
    let size = columns.len();
    let mut design = Design::new(layout, columns, workers)?;
    let start = if conditional { vec![0.0; size] } else { intercept_alone(&design) };
    let sums = design.at_start(&start, workers)?;

    let unpenalised = Model::new(&design, false, workers);
    let mut null = unpenalised.with_sums(start, sums)?;
    let null_step =
        unpenalised.all_directions().curvature(&null.sums.information).step(null.slope());
    let score_statistic = inner_of_any(&null_step, null.slope());
    let null_log_likelihood = null.objective;

    let model = Model::new(&design, request.firth, workers);
    null = model.with_sums(null.coefficients, null.sums)?;
    if request.firth && !conditional {
        null = model.climb(null, &Plane::new(size, design.kept().take(1)))?;
    }
    let (fit, maximum) = fit_from(model, null.clone(), request)?;
    let likelihood_ratio = 2.0 * (maximum.objective - null.objective).max(0.0);
    Ok(Fit { null_log_likelihood, likelihood_ratio, score_statistic, ..fit })
}

/// Returns the coefficients at which everybody has the odds of the whole study, or zeros if those
/// are not finite.
pub(super) fn intercept_alone(design: &Design) -> Vec<f64> {
    let Layout { rows, repeats, .. } = design.layout;
    let (cases, controls) = repeats.split_at(rows.partition_point(|row| row[0] != NOBODY));
    let odds = cases.iter().sum::<f64>() / controls.iter().sum::<f64>();
    let intercept = odds.ln() / design.axis_scale(0);
    let mut coefficients = vec![0.0; design.size()];
    coefficients[0] = if intercept.is_finite() { intercept } else { 0.0 };
    coefficients
}

/// Returns the fit and its maximum. The figures that compare it with the null model are left as
/// NaN.
pub(super) fn fit_from(mut model: Model, start: Point, request: Request) -> Result<(Fit, Point)> {
    let plane = model.all_directions();
    let mut maxima = model.maxima(vec![start], &plane)?;
    let mut unbounded = Space::default();
    if !model.firth && !separation::is_sharp(&model, &maxima[0]) {
        unbounded = separation::unbounded(&model, &maxima[0])?;
        if unbounded.directions.is_empty() {
            model.patient = true;
            maxima = model.maxima(maxima, &plane)?;
        } else if !maxima[0].converged {
            maxima = vec![unbounded.finish(&model, maxima.swap_remove(0))?];
        }
    }
    for restart in 0.. {
        let mut profiles = Profiles::new(model, &maxima, !unbounded.directions.is_empty());
        let mut fit = describe(&model, &maxima, &unbounded, &mut profiles, request)?;
        match profiles.higher {
            Some(higher) if restart < MOST_RESTARTS => {
                maxima.insert(0, higher);
                maxima = model.maxima(maxima, &plane)?;
            }
            higher => {
                fit.converged &= higher.is_none();
                return Ok((fit, maxima.swap_remove(0)));
            }
        }
    }
    unreachable!("the last restart returns")
}

/// Returns the fit at the highest of the `maxima`, with the profiles and tests that were requested.
fn describe(
    model: &Model,
    maxima: &[Point],
    unbounded: &Space,
    profiles: &mut Profiles,
    request: Request,
) -> Result<Fit> {
    let (design, maximum) = (model.design, &maxima[0]);
    let mut terms = Vec::new();
    for column in 0..design.size() {
        let z = request.profiled.contains(&column).then_some(request.z);
        terms.push(term(design, column, maximum, unbounded, profiles, z)?);
    }
    let mut tests = Vec::new();
    for group in request.tested {
        let kept = group.iter().filter(|&&column| design.fates[column] == Fate::Kept);
        let readouts: Vec<_> = kept.map(|&column| design.readout(column).0).collect();
        tests.push(2.0 * profiles.fall_at_zero(&readouts)?);
    }
    let inverse = covariance(model, maximum, unbounded, false)?;
    let sandwich = request.robust.then(|| covariance(model, maximum, unbounded, true));
    let readouts = (0..design.size()).map(|column| design.readout(column));
    Ok(Fit {
        covariance: of_estimated(&inverse, &terms),
        sandwich: sandwich.transpose()?.map(|matrix| of_estimated(&matrix, &terms)),
        stopped_at: readouts
            .map(|(readout, factor)| inner_of_any(&readout, &maximum.coefficients) * factor)
            .collect(),
        inverse,
        terms,
        log_likelihood: maximum.sums.log_likelihood,
        null_log_likelihood: f64::NAN,
        likelihood_ratio: f64::NAN,
        tests,
        score_statistic: f64::NAN,
        dispersion: maximum.sums.dispersion,
        maxima: if model.firth { maxima.len() } else { 1 },
        converged: maximum.converged && profiles.converged && !unbounded.undecided,
    })
}

/// Returns one column's term. It has profile limits if their normal deviate `z` is given.
fn term(
    design: &Design,
    column: usize,
    maximum: &Point,
    unbounded: &Space,
    profiles: &mut Profiles,
    z: Option<f64>,
) -> Result<Term> {
    let left_out = |standing, made_of| Term {
        standing,
        made_of,
        coefficient: f64::NAN,
        profile: Profile::UNKNOWN,
        nuisance: f64::NAN,
    };
    match &design.fates[column] {
        Fate::Constant => return Ok(left_out(Standing::Constant, Vec::new())),
        Fate::Collinear(made_of) => return Ok(left_out(Standing::Collinear, made_of.clone())),
        Fate::Kept => {}
    }
    let (readout, factor) = design.readout(column);
    let (mut estimate, separated) =
        (inner_of_any(&readout, &maximum.coefficients), unbounded.frees(&readout));
    let separating_side =
        if separated { separation::side_when_alone(design, column) } else { None };
    let needs_test = z.is_some() || (separated && separating_side.is_none());
    let (fall, nuisance) = if needs_test {
        profiles.at_zero(std::slice::from_ref(&readout))?
    } else {
        (f64::NAN, f64::NAN)
    };
    if separated {
        // If the other terms separate just as well without this one, the data do not even give its
        // sign.
        let sign = if fall > REAL_FALL { estimate.signum() } else { f64::NAN };
        estimate = separating_side.unwrap_or(sign) * f64::INFINITY;
    }
    let profile = match z {
        None => Profile::UNKNOWN,
        Some(_) if separated && fall <= REAL_FALL => {
            Profile { low: f64::NEG_INFINITY, high: f64::INFINITY, signed_root: 0.0 }
        }
        Some(z) => Profile {
            low: profiles.limit(&readout, estimate, -z)? * factor,
            high: profiles.limit(&readout, estimate, z)? * factor,
            signed_root: (2.0 * fall).sqrt().copysign(estimate),
        },
    };
    let standing = if separated { Standing::Separated } else { Standing::Estimated };
    Ok(Term { standing, made_of: Vec::new(), coefficient: estimate * factor, profile, nuisance })
}

/// Returns the covariance of the original columns' coefficients, within the directions that are
/// bounded. It is the sandwich if `robust` is true, and otherwise the inverse of the information.
fn covariance(
    model: &Model,
    maximum: &Point,
    unbounded: &Space,
    robust: bool,
) -> Result<Vec<Vec<f64>>> {
    let (design, size) = (model.design, model.design.size());
    let bounded = unbounded.complement(design);
    let curvature = bounded.curvature(&maximum.sums.information);
    let readouts: Vec<_> = (0..size).map(|column| design.readout(column)).collect();
    let steps: Vec<_> = readouts.iter().map(|(readout, _)| curvature.step(readout)).collect();
    let others: Vec<_> = if robust {
        let scores = Sums::at(design, &maximum.coefficients, Extra::ScoreProducts, model.workers)?;
        steps.iter().map(|step| scores.information.times(step)).collect()
    } else {
        readouts.iter().map(|(readout, _)| readout.clone()).collect()
    };
    let factor = |column: usize| readouts[column].1;
    let entry = |row: usize, column: usize| {
        let (row, column) = (row.max(column), row.min(column));
        inner_of_any(&steps[row], &others[column]) * factor(row) * factor(column)
    };
    Ok((0..size).map(|row| (0..size).map(|column| entry(row, column)).collect()).collect())
}

/// Returns the matrix with NaN for each term that has no finite estimate.
fn of_estimated(matrix: &[Vec<f64>], terms: &[Term]) -> Vec<Vec<f64>> {
    let factor = |term: &Term| if term.standing == Standing::Estimated { 1.0 } else { f64::NAN };
    let masked = |(row, own): (&Vec<f64>, &Term)| {
        row.iter().zip(terms).map(|(entry, other)| entry * factor(own) * factor(other)).collect()
    };
    matrix.iter().zip(terms).map(masked).collect()
}
