//! A workbook's cells, each with its own type. Empty cells take no memory.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::Cursor;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use calamine::{Data, DataRef, DataType, Reader, SheetType, SheetVisible, Sheets};
use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::border::Vector;

/// The types of cell, numbered as in `files/formats/sheets.py`. Dates and durations are in
/// milliseconds.
#[derive(Clone, Copy)]
enum Kind {
    Number = 1,
    Text,
    Truth,
    Date,
    Duration,
    Error,
    /// A formula whose result was not saved.
    Unsaved,
}

const CELLS_BETWEEN_SIGNALS: usize = 1 << 16;

#[derive(Default)]
struct Cells {
    rows: Vec<u32>,
    columns: Vec<u32>,
    kinds: Vec<u8>,
    /// For text, its number in `texts`.
    values: Vec<f64>,
    texts: HashMap<String, usize>,
}

impl Cells {
    fn text(&mut self, text: String) -> (Kind, f64) {
        let next = self.texts.len();
        (Kind::Text, *self.texts.entry(text).or_insert(next) as f64)
    }

    /// Adds a cell unless it is blank. `data` is None for a formula whose result was not saved.
    fn push(&mut self, (row, column): (u32, u32), data: Option<Data>) {
        let (unsaved, data) = (data.is_none(), data.unwrap_or_default());
        let date = |data: &Data| {
            data.as_datetime().map(|date| (Kind::Date, date.and_utc().timestamp_millis() as f64))
        };
        let duration = |data: &Data| {
            data.as_duration().map(|time| (Kind::Duration, time.num_milliseconds() as f64))
        };
        let typed = match &data {
            Data::Empty if unsaved => Some((Kind::Unsaved, 0.0)),
            Data::Empty => return,
            Data::Error(_) => Some((Kind::Error, 0.0)),
            Data::String(text) if text.trim().is_empty() => return,
            Data::String(_) => None,
            Data::Int(number) => Some((Kind::Number, *number as f64)),
            Data::Float(number) => Some((Kind::Number, *number)),
            Data::Bool(truth) => Some((Kind::Truth, f64::from(*truth))),
            Data::DateTime(time) if time.is_duration() => duration(&data),
            Data::DateTime(_) => date(&data),
            Data::DateTimeIso(text) if !text.contains('T') => {
                date(&Data::DateTimeIso(format!("{text}T00:00:00")))
            }
            Data::DateTimeIso(_) => date(&data),
            Data::DurationIso(_) => duration(&data),
        };
        let (kind, value) = typed.unwrap_or_else(|| self.text(data.to_string()));
        self.rows.push(row);
        self.columns.push(column);
        self.kinds.push(kind as u8);
        self.values.push(value);
    }
}

fn damaged(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

/// Returns the result of `work`, with a panic turned into an error. A damaged file can make
/// calamine panic.
fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    panic::set_hook(hook);
    result.unwrap_or_else(|_| Err(damaged("its contents are inconsistent")))
}

type CellArrays<'py> =
    (Vector<'py, u32>, Vector<'py, u32>, Vector<'py, u8>, Vector<'py, f64>, Vec<String>);

/// An open workbook. Any fault in the file raises a `ValueError`.
#[pyclass(module = "casecontrol._core")]
pub struct Workbook(Sheets<Cursor<Arc<[u8]>>>);

impl Workbook {
    /// Calls `keep` with each cell, until it returns false. A formula with no saved result has no
    /// data.
    fn visit(
        &mut self,
        sheet: &str,
        keep: &mut dyn FnMut((u32, u32), Option<Data>) -> PyResult<bool>,
    ) -> PyResult<()> {
        match &mut self.0 {
            Sheets::Xlsx(book) => {
                let mut reader = book.worksheet_cells_reader(sheet).map_err(damaged)?;
                while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
                    let saved = cell.formula.is_none() || cell.value != DataRef::Empty;
                    if !keep(cell.pos, saved.then(|| cell.value.into()))? {
                        break;
                    }
                }
            }
            Sheets::Xlsb(book) => {
                let mut reader = book.worksheet_cells_reader(sheet).map_err(damaged)?;
                while let Some(cell) = reader.next_cell().map_err(damaged)? {
                    if !keep(cell.get_position(), Some(cell.get_value().clone().into()))? {
                        break;
                    }
                }
            }
            book => {
                let range = book.worksheet_range(sheet).map_err(damaged)?;
                let (top, left) = range.start().unwrap_or_default();
                for (row, column, data) in range.used_cells() {
                    if !keep((top + row as u32, left + column as u32), Some(data.clone()))? {
                        break;
                    }
                }
            }
        }
        Ok(())
    }
}

#[pymethods]
impl Workbook {
    #[new]
    fn new(content: &[u8]) -> PyResult<Self> {
        let content = Cursor::new(Arc::from(content));
        guarded(|| calamine::open_workbook_auto_from_rs(content).map(Self).map_err(damaged))
    }

    /// Returns each sheet's name, whether it is visible, and whether it is a worksheet rather than,
    /// say, a chart.
    fn sheets(&self) -> Vec<(String, bool, bool)> {
        let described = |sheet: &calamine::Sheet| {
            let visible = sheet.visible == SheetVisible::Visible;
            (sheet.name.clone(), visible, sheet.typ == SheetType::WorkSheet)
        };
        self.0.sheets_metadata().iter().map(described).collect()
    }

    /// Returns each cell's row, column, kind and value, and the texts. It stops at either limit.
    fn cells<'py>(
        &mut self,
        py: Python<'py>,
        sheet: &str,
        most_rows: u32,
        most_cells: usize,
    ) -> PyResult<CellArrays<'py>> {
        let mut cells = Cells::default();
        let mut keep = |place: (u32, u32), data: Option<Data>| -> PyResult<bool> {
            if cells.rows.len().is_multiple_of(CELLS_BETWEEN_SIGNALS) {
                py.check_signals()?;
            }
            let wanted = place.0 < most_rows && cells.rows.len() < most_cells;
            if wanted {
                cells.push(place, data);
            }
            Ok(wanted)
        };
        guarded(|| self.visit(sheet, &mut keep))?;
        let mut texts: Vec<_> = cells.texts.into_iter().collect();
        texts.sort_unstable_by_key(|&(_, number)| number);
        Ok((
            cells.rows.into_pyarray(py),
            cells.columns.into_pyarray(py),
            cells.kinds.into_pyarray(py),
            cells.values.into_pyarray(py),
            texts.into_iter().map(|(text, _)| text).collect(),
        ))
    }

    /// Returns each merged range's first row, last row and first column. It returns none for
    /// OpenDocument, whose merged ranges are not known.
    fn merged(&mut self, sheet: &str) -> PyResult<Vec<(u32, u32, u32)>> {
        let ranges = guarded(|| match &mut self.0 {
            Sheets::Xlsx(book) => book.merge_cells_by_sheet_name(sheet).map_err(damaged),
            Sheets::Xlsb(book) => book.merge_cells_by_sheet_name(sheet).map_err(damaged),
            Sheets::Xls(book) => book.merge_cells_by_sheet_name(sheet).map_err(damaged),
            Sheets::Ods(_) => Ok(Vec::new()),
        })?;
        Ok(ranges.iter().map(|range| (range.start.0, range.end.0, range.start.1)).collect())
    }
}
