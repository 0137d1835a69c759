//! A frame's columns, through Arrow's C stream interface.
//!
//! This is the only unsafe code. Taking 5,000 columns from polars one by one in Python costs 15 ms,
//! which is a third of a whole screen, and this way costs 2 ms. The Arrow crates would double the
//! build.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::slice;

use casecontrol_core::screen::{Bitmap, Cells, FrameColumn, Values};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

// The three structures are laid out as the interface's specification has them.
#[repr(C)]
struct Schema {
    format: *const c_char,
    name_and_metadata: [*const c_char; 2],
    flags: i64,
    n_children: i64,
    children: *const *const Schema,
    dictionary: *const Schema,
    release: Option<unsafe extern "C" fn(*mut Schema)>,
    private_data: *mut c_void,
}

#[repr(C)]
struct Array {
    length: i64,
    null_count: i64,
    offset: i64,
    n_buffers: i64,
    n_children: i64,
    buffers: *const *const c_void,
    children: *const *const Array,
    dictionary: *const Array,
    release: Option<unsafe extern "C" fn(*mut Array)>,
    private_data: *mut c_void,
}

#[repr(C)]
struct Stream {
    get_schema: Option<unsafe extern "C" fn(*mut Stream, *mut Schema) -> c_int>,
    get_next: Option<unsafe extern "C" fn(*mut Stream, *mut Array) -> c_int>,
    get_last_error: *const c_void,
    release: *const c_void,
    private_data: *mut c_void,
}

/// A stream's first batch of rows, which stays in memory until this is dropped.
pub struct Batch {
    schema: Schema,
    array: Array,
}

impl Drop for Batch {
    fn drop(&mut self) {
        // SAFETY: each is released once, by its producer's own function, if it was filled at all.
        unsafe {
            self.array.release.inspect(|release| release(&raw mut self.array));
            self.schema.release.inspect(|release| release(&raw mut self.schema));
        }
    }
}

impl Batch {
    pub fn first_of(capsule: &Bound<PyCapsule>) -> PyResult<Self> {
        let stream =
            capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<Stream>().as_ptr();
        // SAFETY: zeros are the released state of both structures. A capsule of that name holds a
        // stream, which lives as long as the capsule does, and whose batches may outlive it.
        unsafe {
            let mut batch: Self = std::mem::zeroed();
            let filled = !(*stream).release.is_null()
                && (*stream).get_schema.is_some_and(|get| get(stream, &raw mut batch.schema) == 0)
                && (*stream).get_next.is_some_and(|get| get(stream, &raw mut batch.array) == 0)
                && batch.array.release.is_some()
                && batch.array.offset == 0
                && batch.array.n_children == batch.schema.n_children;
            filled.then_some(batch).ok_or_else(|| {
                PyValueError::new_err("the rows of the data frame could not be read")
            })
        }
    }

    /// Returns the column at `place`, or None if it is absent, has an unsupported type, or does not
    /// have that many `rows`.
    pub fn column(&self, place: usize, rows: usize) -> Option<FrameColumn<'_>> {
        if place >= self.array.n_children as usize {
            return None;
        }
        // SAFETY: both have that many children, which live as long as their parents.
        unsafe {
            column(&**self.schema.children.add(place), &**self.array.children.add(place), rows)
        }
    }
}

impl Array {
    /// # Safety
    /// That buffer must hold `length` values of that type.
    unsafe fn buffer<T>(&self, place: usize, length: usize) -> Option<&[T]> {
        let start = (place < self.n_buffers as usize).then(|| unsafe { *self.buffers.add(place) });
        let start = start?.cast::<T>();
        (!start.is_null() && start.is_aligned())
            .then(|| unsafe { slice::from_raw_parts(start, length) })
    }

    /// # Safety
    /// The second buffer must hold a value of that type for each row, and `more` values after those.
    unsafe fn values<T>(&self, more: usize) -> Option<&[T]> {
        let offset = self.offset as usize;
        unsafe {
            self.buffer(1, offset + self.length as usize + more).map(|buffer| &buffer[offset..])
        }
    }

    /// # Safety
    /// That buffer must hold a bit for each row.
    unsafe fn bits(&self, place: usize) -> Option<Bitmap<'_>> {
        let bytes = ((self.offset + self.length) as usize).div_ceil(8);
        unsafe { self.buffer(place, bytes).map(|bytes| Bitmap(bytes, self.offset as usize)) }
    }
}

/// # Safety
/// `schema` must describe `array`.
unsafe fn column<'a>(schema: &Schema, array: &'a Array, rows: usize) -> Option<FrameColumn<'a>> {
    if !schema.dictionary.is_null() || array.length != rows as i64 || array.null_count < 0 {
        return None;
    }
    // SAFETY: the format is a C string, and says what the buffers hold. In each of these formats,
    // the first buffer has the bits that show which rows have a value. The last offset of a text
    // column is the end of its bytes.
    unsafe {
        let cells = match CStr::from_ptr(schema.format).to_bytes() {
            b"c" => Cells::Numbers(Values::I8(array.values(0)?)),
            b"C" => Cells::Numbers(Values::U8(array.values(0)?)),
            b"s" => Cells::Numbers(Values::I16(array.values(0)?)),
            b"i" => Cells::Numbers(Values::I32(array.values(0)?)),
            b"l" => Cells::Numbers(Values::I64(array.values(0)?)),
            b"f" => Cells::Numbers(Values::F32(array.values(0)?)),
            b"g" => Cells::Numbers(Values::F64(array.values(0)?)),
            b"b" => Cells::Truths(array.bits(1)?),
            b"vu" => Cells::Views(array.values(0)?),
            b"u" => {
                let ends: &[i32] = array.values(1)?;
                Cells::Texts(ends, array.buffer(2, usize::try_from(ends[rows]).ok()?)?)
            }
            b"U" => {
                let ends: &[i64] = array.values(1)?;
                Cells::LongTexts(ends, array.buffer(2, usize::try_from(ends[rows]).ok()?)?)
            }
            _ => return None,
        };
        let present = if array.null_count == 0 { None } else { Some(array.bits(0)?) };
        Some(FrameColumn { cells, present })
    }
}
