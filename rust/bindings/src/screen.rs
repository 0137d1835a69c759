//! Exposures as bits, and counting them. The core's functions of the same names say what each does.

use casecontrol_core::screen::{
    self as core, Cells, FrameColumn, Members, Packed, Planes, Room, Values,
};
use casecontrol_core::{Result, Workers};
use numpy::ndarray::Array3;
use numpy::{
    IntoPyArray, PyArray1, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrow::Batch;
use crate::border::{detached, to_python};

/// For each exposure: whether it has gaps, and the first subject with an invalid value, or -1.
type Findings<'py> = (Bound<'py, PyArray1<bool>>, Bound<'py, PyArray1<i64>>);

/// Zeros for the two planes, with one row per exposure.
#[derive(FromPyObject)]
pub struct Space<'py>(PyReadwriteArray2<'py, u64>, PyReadwriteArray2<'py, u64>);

impl<'py> Space<'py> {
    fn fill(
        mut self,
        threads: usize,
        pack: impl FnOnce(Room, &Workers) -> Result<Vec<Packed>> + Send,
    ) -> PyResult<Findings<'py>> {
        let py = self.0.py();
        let room = Room { ones: self.0.as_slice_mut()?, gaps: self.1.as_slice_mut()? };
        let packed = detached(py, threads, |workers| pack(room, workers))?;
        let first_invalid =
            |exposure: &Packed| exposure.first_invalid.map_or(-1, |subject| subject as i64);
        Ok((
            PyArray1::from_iter(py, packed.iter().map(|exposure| exposure.has_gaps)),
            PyArray1::from_iter(py, packed.iter().map(first_invalid)),
        ))
    }
}

/// The two planes, whether each exposure has gaps, and for doses the plane of twos.
#[derive(FromPyObject)]
pub struct Bits<'py>(
    PyReadonlyArray2<'py, u64>,
    PyReadonlyArray2<'py, u64>,
    PyReadonlyArray1<'py, bool>,
    Option<PyReadonlyArray2<'py, u64>>,
);

impl Bits<'_> {
    pub fn planes(&self, subjects: usize) -> PyResult<Planes<'_>> {
        let twos = self.3.as_ref().map(|twos| twos.as_slice()).transpose()?;
        Planes::new(subjects, self.0.as_slice()?, self.1.as_slice()?, self.2.as_slice()?)
            .and_then(|planes| planes.with_twos(twos))
            .map_err(to_python)
    }
}

macro_rules! arrays {
    ($($name:ident($type:ty)),*) => {
        /// One line of numbers, or a matrix whose rows are lines.
        enum Lines<'py> {
            $($name(numpy::PyReadonlyArrayDyn<'py, $type>)),*
        }

        impl<'py> Lines<'py> {
            fn new(array: &Bound<'py, PyAny>) -> PyResult<Self> {
                use numpy::PyArrayMethods;
                $(if let Ok(array) = array.cast::<numpy::PyArrayDyn<$type>>() {
                    return Ok(Self::$name(array.try_readonly()?));
                })*
                Err(PyValueError::new_err("exposures must be an array of integers or floats of a supported type"))
            }

            fn add_to<'a>(&'a self, lines: &mut Vec<Values<'a>>) -> Option<()> {
                use numpy::PyUntypedArrayMethods;
                match self {$(
                    Self::$name(array) if array.ndim() == 1 => lines.push(Values::$name(array.as_slice().ok()?)),
                    Self::$name(array) => {
                        let matrix = array.as_array().into_dimensionality::<numpy::Ix2>().ok()?;
                        for row in matrix.into_outer_iter() {
                            lines.push(Values::$name(row.to_slice()?));
                        }
                    }
                )*}
                Some(())
            }
        }
    };
}

arrays!(I8(i8), F64(f64), I64(i64), U8(u8), I32(i32), F32(f32), I16(i16));

/// Packs `arrays`. Each of their lines holds one exposure's values, or with `by_subject` one
/// subject's. Every line has `length` values.
#[pyfunction]
pub fn pack<'py>(
    arrays: Vec<Bound<'py, PyAny>>,
    length: usize,
    by_subject: bool,
    missing: f64,
    space: Space<'py>,
    threads: usize,
) -> PyResult<Findings<'py>> {
    let arrays: Vec<_> = arrays.iter().map(Lines::new).collect::<PyResult<_>>()?;
    let mut lines = Vec::with_capacity(arrays.len());
    if !arrays.iter().all(|array| array.add_to(&mut lines).is_some()) {
        return Err(PyValueError::new_err(
            "each row of the array of exposures must be contiguous in memory",
        ));
    }
    let pack = if by_subject { core::pack_rows } else { core::pack_columns };
    space.fill(threads, |room, workers| pack(&lines, length, missing, room, workers))
}

/// The position and words of each valid column of text, and the positions of the boolean columns.
type Spellings = (Vec<(usize, Vec<String>)>, Vec<usize>);

/// Packs columns of an Arrow stream. A column of an unsupported type is reported as having an
/// invalid value.
#[pyfunction]
pub fn pack_frame<'py>(
    stream: &Bound<'py, pyo3::types::PyCapsule>,
    places: Vec<usize>,
    subjects: usize,
    space: Space<'py>,
) -> PyResult<(Findings<'py>, Spellings)> {
    let (batch, mut words) = (Batch::first_of(stream)?, Vec::new());
    let other = FrameColumn { cells: Cells::Other, present: None };
    let columns: Vec<_> =
        places.into_iter().map(|place| batch.column(place, subjects).unwrap_or(other)).collect();
    let findings = space.fill(1, |room, workers| {
        let mut packed = Vec::new();
        for (column, column_words) in core::pack_frame(&columns, subjects, room, workers)? {
            if column.first_invalid.is_none() && !column_words.is_empty() {
                words.push((packed.len(), column_words));
            }
            packed.push(column);
        }
        Ok(packed)
    })?;
    let truths = (0..columns.len()).filter(|&at| matches!(columns[at].cells, Cells::Truths(_)));
    Ok((findings, (words, truths.collect())))
}

#[pyfunction]
pub fn pack_sparse<'py>(
    matrix: (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, f64>),
    subjects: usize,
    missing: f64,
    space: Space<'py>,
    threads: usize,
) -> PyResult<Findings<'py>> {
    let matrix = (matrix.0.as_slice()?, matrix.1.as_slice()?, matrix.2.as_slice()?);
    space.fill(threads, |room, workers| core::pack_sparse(matrix, subjects, missing, room, workers))
}

/// A .bed file, the first variant and the one after the last, and the number of subjects.
#[derive(FromPyObject)]
pub struct Variants(std::path::PathBuf, usize, usize, usize);

impl Variants {
    fn bed(&self) -> core::Bed<'_> {
        core::Bed { path: &self.0, variants: self.1..self.2, subjects: self.3 }
    }
}

/// Packs genotypes from a .bed file. If `twos` is given, the coding is additive.
#[pyfunction]
pub fn pack_genotypes<'py>(
    variants: Variants,
    recessive: bool,
    turned: Option<PyReadonlyArray1<'py, bool>>,
    space: Space<'py>,
    mut twos: Option<PyReadwriteArray2<'py, u64>>,
    threads: usize,
) -> PyResult<Findings<'py>> {
    let coding = match (&twos, recessive) {
        (Some(_), _) => core::Coding::Additive,
        (None, true) => core::Coding::Recessive,
        (None, false) => core::Coding::Dominant,
    };
    let turned = turned.as_ref().map(|turned| turned.as_slice()).transpose()?;
    let twos = twos.as_mut().map(|twos| twos.as_slice_mut()).transpose()?.unwrap_or_default();
    space.fill(threads, |room, workers| variants.bed().pack(coding, turned, room, twos, workers))
}

#[pyfunction]
pub fn first_is_commoner(
    py: Python<'_>,
    variants: Variants,
) -> PyResult<Bound<'_, PyArray1<bool>>> {
    Ok(detached(py, 0, |workers| variants.bed().first_is_commoner(workers))?.into_pyarray(py))
}

#[pyfunction]
pub fn gather_bits<'py>(
    bits: Bits<'py>,
    subjects: usize,
    rows: PyReadonlyArray1<'py, i64>,
    space: Space<'py>,
    threads: usize,
) -> PyResult<Findings<'py>> {
    let (planes, rows) = (bits.planes(subjects)?, rows.as_slice()?);
    space.fill(threads, |room, workers| core::gather(planes, rows, room, workers))
}

/// The cells and the repeats, each with one row per study, and each study's number of gaps.
type Tables<'py> = (Bound<'py, PyArray3<f64>>, Bound<'py, PyArray1<i64>>);

#[pyclass(frozen, module = "casecontrol._core")]
pub struct Census(core::Census);

#[pymethods]
impl Census {
    #[new]
    fn new(
        case: PyReadonlyArray1<bool>,
        unit: PyReadonlyArray1<i64>,
        count: Option<PyReadonlyArray1<f64>>,
        repeats: PyReadonlyArray1<f64>,
        starts: Vec<usize>,
        merging: bool,
    ) -> PyResult<Self> {
        let members = Members {
            case: case.as_slice()?,
            unit: unit.as_slice()?,
            count: count.as_ref().map(|count| count.as_slice()).transpose()?,
            repeats: repeats.as_slice()?,
            starts: &starts,
        };
        detached(case.py(), 1, |_| core::Census::new(members, merging)).map(Self)
    }

    fn most_rows(&self) -> usize {
        self.0.most_rows()
    }

    fn count<'py>(
        &self,
        py: Python<'py>,
        bits: Bits<'py>,
        threads: usize,
    ) -> PyResult<Tables<'py>> {
        let planes = bits.planes(self.0.subjects())?;
        Ok(padded(py, &detached(py, threads, |workers| self.0.count(planes, workers))?))
    }

    /// Returns the tables of the variants in a .bed file. The additive coding gives tables of
    /// doses.
    fn count_genotypes<'py>(
        &self,
        py: Python<'py>,
        variants: Variants,
        coding: &str,
        turned: Option<PyReadonlyArray1<'py, bool>>,
        threads: usize,
    ) -> PyResult<Tables<'py>> {
        let bed = variants.bed();
        let turned = turned.as_ref().map(|turned| turned.as_slice()).transpose()?;
        if bed.subjects != self.0.subjects() {
            return Err(PyValueError::new_err("the genotypes do not match the subjects"));
        }
        let coding = match coding {
            "additive" => {
                let studies =
                    detached(py, threads, |workers| self.0.count_copies(&bed, turned, workers))?;
                return Ok(padded(py, &studies));
            }
            "recessive" => core::Coding::Recessive,
            "dominant" => core::Coding::Dominant,
            _ => return Err(PyValueError::new_err(format!("{coding:?} is not a genotype coding"))),
        };
        let studies =
            detached(py, threads, |workers| self.0.count_genotypes(&bed, coding, turned, workers))?;
        Ok(padded(py, &studies))
    }

    fn count_doses<'py>(
        &self,
        py: Python<'py>,
        bits: Bits<'py>,
        threads: usize,
    ) -> PyResult<Tables<'py>> {
        let planes = bits.planes(self.0.subjects())?;
        Ok(padded(py, &detached(py, threads, |workers| self.0.count_doses(planes, workers))?))
    }
}

/// Returns the studies as one array, padded with tables whose repeats are 0.
fn padded<'py, const CELLS: usize>(
    py: Python<'py>,
    studies: &[core::Counted<CELLS>],
) -> Tables<'py> {
    let width = studies.iter().map(|study| study.rows.len()).max().unwrap_or(0).max(1);
    let mut tables = Array3::zeros((CELLS, studies.len(), width));
    for (cell, mut counts) in tables.outer_iter_mut().enumerate() {
        let counts = counts.as_slice_mut().unwrap_or_default().chunks_exact_mut(width);
        for (counts, study) in counts.zip(studies) {
            counts.iter_mut().zip(&study.rows).for_each(|(count, row)| *count = row[cell]);
        }
    }
    (
        tables.into_pyarray(py),
        PyArray1::from_iter(py, studies.iter().map(|study| study.gaps as i64)),
    )
}
