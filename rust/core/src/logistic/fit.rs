//! One model, from its columns to each term's figures.

use super::Subjects;
use super::columns::inner_of_any;
use super::design::{Design, Fate};
use super::layout::{Layout, NOBODY};
use super::model::{Model, Point};
use super::plane::Plane;
use super::poisson::Rates;
use super::profile::{Profiles, REAL_FALL};
use super::separation::{self, Space};
use super::sums::{Extra, Sums};
use crate::{Error, Result, Workers};

/// How often a profile may find a point above the top, and start the fit again from there.
const MOST_RESTARTS: usize = 10;

#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    pub firth: bool,
    /// Whether to give the sandwich covariance too.
    pub robust: bool,
    /// The columns that want profile limits, and the normal deviate of those.
    pub profiled: &'a [usize],
    pub z: f64,
    /// Groups of columns, for the likelihood ratio test that all of a group's coefficients are 0.
    pub tested: &'a [Vec<usize>],
}

impl Request<'_> {
    /// How many numbers the recursion keeps for each count of cases, with so many columns.
    pub(super) fn channels(&self, columns: usize) -> usize {
        if self.firth { columns.next_multiple_of(4) + 2 } else { 1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Estimated,
    /// Constant within every set.
    Constant,
    /// A combination of earlier columns.
    Collinear,
    /// The likelihood is highest at infinity, or at any value once other terms are there.
    Separated,
}

#[derive(Clone)]
pub struct Term {
    pub standing: Standing,
    /// If it is collinear, the columns that it is a combination of.
    pub made_of: Vec<usize>,
    pub coefficient: f64,
    /// The profile limits, and the signed root of the likelihood ratio at 0, if asked for.
    pub profile: [f64; 3],
}

pub struct Fit {
    pub terms: Vec<Term>,
    /// NaN for a term without a finite estimate.
    pub covariance: Vec<Vec<f64>>,
    /// By set or else by person, if it was asked for.
    pub sandwich: Option<Vec<Vec<f64>>>,
    /// With every coefficient but the intercept's 0, and at the fit.
    pub log_likelihood: [f64; 2],
    /// With Firth's penalty, if there is one; as are the `tests` of groups.
    pub likelihood_ratio: f64,
    pub tests: Vec<f64>,
    pub score_statistic: f64,
    /// How many maxima of the likelihood were found.
    pub maxima: usize,
    pub converged: bool,
    /// See [`Sums::spread`].
    pub spread: [f64; 3],
}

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

pub fn fit_rates(
    rates: Rates,
    columns: &[&[f64]],
    request: Request,
    workers: &Workers,
) -> Result<Fit> {
    let others = [Some(rates.events), Some(rates.time), rates.count, rates.repeats];
    let others: Vec<_> = others.into_iter().flatten().collect();
    check(columns, rates.stratum.len(), request)?;
    check(&others, rates.stratum.len(), Request::default())?;
    let layout = workers.alone(|watch| Layout::of_rates(rates, watch))?;
    fit_arranged(&layout, true, columns, request, workers)
}

fn check(columns: &[&[f64]], rows: usize, request: Request) -> Result<()> {
    let size = columns.len();
    let mut asked = request.profiled.iter().chain(request.tested.iter().flatten());
    if size == 0
        || columns.iter().any(|column| column.len() != rows)
        || asked.any(|&column| column >= size)
    {
        return Err(Error::Invalid("a model needs columns, with an entry a subject"));
    }
    Ok(())
}

/// Unless it is `conditional`, the first column is the intercept's.
fn fit_arranged(
    layout: &Layout,
    conditional: bool,
    columns: &[&[f64]],
    request: Request,
    workers: &Workers,
) -> Result<Fit> {
    let (size, mut design) = (columns.len(), Design::new(layout, columns, workers)?);
    let start = if conditional { vec![0.0; size] } else { intercept_alone(&design) };
    let sums = design.at_start(&start, workers)?;

    let plain = Model::new(&design, false, workers);
    let mut null = plain.with_sums(start, sums)?;
    let null_step = plain.whole().curvature(&null.sums.information).step(null.slope());
    let score_statistic = inner_of_any(&null_step, null.slope());
    let null_log_likelihood = null.objective;

    let model = Model::new(&design, request.firth, workers);
    null = model.with_sums(null.coefficients, null.sums)?;
    if request.firth && !conditional {
        null = model.climb(null, &Plane::new(size, design.kept().take(1)))?;
    }
    let (mut fit, top) = fit_from(model, null.clone(), request)?;
    fit.log_likelihood[0] = null_log_likelihood;
    fit.likelihood_ratio = 2.0 * (top.objective - null.objective).max(0.0);
    Ok(Fit { score_statistic, ..fit })
}

/// The coefficients at which everybody has the odds of the whole study, if those are finite.
pub(super) fn intercept_alone(design: &Design) -> Vec<f64> {
    let Layout { rows, repeats, .. } = design.layout;
    let (cases, controls) = repeats.split_at(rows.partition_point(|row| row[0] != NOBODY));
    let odds = cases.iter().sum::<f64>() / controls.iter().sum::<f64>();
    let intercept = odds.ln() / design.axis_scale(0);
    let mut coefficients = vec![0.0; design.size()];
    coefficients[0] = if intercept.is_finite() { intercept } else { 0.0 };
    coefficients
}

/// The fit, without what compares it with the null; and its top.
pub(super) fn fit_from(mut model: Model, start: Point, request: Request) -> Result<(Fit, Point)> {
    let whole = model.whole();
    let (mut maxima, mut unbounded) = (model.maxima(vec![start], &whole)?, Space::default());
    if !model.firth && !separation::is_sharp(&model, &maxima[0]) {
        unbounded = separation::unbounded(&model, &maxima[0])?;
        if unbounded.directions.is_empty() {
            model.patient = true;
            maxima = model.maxima(maxima, &whole)?;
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
                maxima = model.maxima(maxima, &whole)?;
            }
            higher => {
                fit.converged &= higher.is_none();
                return Ok((fit, maxima.swap_remove(0)));
            }
        }
    }
    unreachable!("the last restart returns")
}

fn describe(
    model: &Model,
    maxima: &[Point],
    unbounded: &Space,
    profiles: &mut Profiles,
    request: Request,
) -> Result<Fit> {
    let (design, top) = (model.design, &maxima[0]);
    let mut terms = Vec::new();
    for column in 0..design.size() {
        let z = request.profiled.contains(&column).then_some(request.z);
        terms.push(term(design, column, top, unbounded, profiles, z)?);
    }
    let mut tests = Vec::new();
    for group in request.tested {
        let kept = group.iter().filter(|&&column| design.fates[column] == Fate::Kept);
        let readouts: Vec<_> = kept.map(|&column| design.readout(column).0).collect();
        tests.push(2.0 * profiles.fall_at_zero(&readouts)?);
    }
    Ok(Fit {
        covariance: covariance(model, top, unbounded, &terms, false)?,
        sandwich: request
            .robust
            .then(|| covariance(model, top, unbounded, &terms, true))
            .transpose()?,
        terms,
        log_likelihood: [f64::NAN, top.sums.log_likelihood],
        likelihood_ratio: f64::NAN,
        tests,
        score_statistic: f64::NAN,
        spread: top.sums.spread,
        maxima: if model.firth { maxima.len() } else { 1 },
        converged: top.converged && profiles.converged && !unbounded.undecided,
    })
}

fn term(
    design: &Design,
    column: usize,
    top: &Point,
    unbounded: &Space,
    profiles: &mut Profiles,
    z: Option<f64>,
) -> Result<Term> {
    let lost = |standing, made_of| Term {
        standing,
        made_of,
        coefficient: f64::NAN,
        profile: [f64::NAN; 3],
    };
    match &design.fates[column] {
        Fate::Constant => return Ok(lost(Standing::Constant, Vec::new())),
        Fate::Collinear(made_of) => return Ok(lost(Standing::Collinear, made_of.clone())),
        Fate::Kept => {}
    }
    let (readout, factor) = design.readout(column);
    let (mut estimate, separated) =
        (inner_of_any(&readout, &top.coefficients), unbounded.frees(&readout));
    let own_side = if separated { separation::side_of_its_own(design, column) } else { None };
    let needs_test = z.is_some() || (separated && own_side.is_none());
    let fall =
        if needs_test { profiles.fall_at_zero(std::slice::from_ref(&readout))? } else { f64::NAN };
    if separated {
        // If other terms separate as well without it, the data do not even give its sign.
        let needed = if fall > REAL_FALL { estimate.signum() } else { f64::NAN };
        estimate = own_side.unwrap_or(needed) * f64::INFINITY;
    }
    let profile = match z {
        None => [f64::NAN; 3],
        Some(_) if separated && fall <= REAL_FALL => [f64::NEG_INFINITY, f64::INFINITY, 0.0],
        Some(z) => [
            profiles.limit(&readout, estimate, -z)? * factor,
            profiles.limit(&readout, estimate, z)? * factor,
            (2.0 * fall).sqrt().copysign(estimate),
        ],
    };
    let standing = if separated { Standing::Separated } else { Standing::Estimated };
    Ok(Term { standing, made_of: Vec::new(), coefficient: estimate * factor, profile })
}

fn covariance(
    model: &Model,
    top: &Point,
    unbounded: &Space,
    terms: &[Term],
    robust: bool,
) -> Result<Vec<Vec<f64>>> {
    let (design, size) = (model.design, model.design.size());
    let bounded = unbounded.complement(design);
    let curvature = bounded.curvature(&top.sums.information);
    let readouts: Vec<_> = (0..size).map(|column| design.readout(column)).collect();
    let steps: Vec<_> = readouts.iter().map(|(readout, _)| curvature.step(readout)).collect();
    let others: Vec<_> = if robust {
        let scores = Sums::at(design, &top.coefficients, Extra::ScoreProducts, model.workers)?;
        steps.iter().map(|step| scores.information.times(step)).collect()
    } else {
        readouts.iter().map(|(readout, _)| readout.clone()).collect()
    };
    let factor = |column: usize| {
        if terms[column].standing == Standing::Estimated { readouts[column].1 } else { f64::NAN }
    };
    let entry = |row: usize, column: usize| {
        let (row, column) = (row.max(column), row.min(column));
        inner_of_any(&steps[row], &others[column]) * factor(row) * factor(column)
    };
    Ok((0..size).map(|row| (0..size).map(|column| entry(row, column)).collect()).collect())
}
