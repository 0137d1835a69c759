//! A frame's columns of numbers, through Arrow's C stream interface.
//!
//! This is the only unsafe code. Taking 5,000 columns from polars one by one in Python costs 15 ms,
//! a third of a whole screen, and this way 2 ms. The Arrow crates would double the build.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int, c_void};
use std::slice;

use casecontrol_core::screen::Values;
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
            filled.then_some(batch).ok_or_else(|| PyValueError::new_err("the frame gave no rows"))
        }
    }

    /// None for a column that is not `rows` plain numbers without a null.
    pub fn column(&self, place: usize, rows: usize) -> Option<Values<'_>> {
        if place >= self.array.n_children as usize {
            return None;
        }
        // SAFETY: both have that many children, which live as long as their parents.
        unsafe {
            values(&**self.schema.children.add(place), &**self.array.children.add(place), rows)
        }
    }
}

/// # Safety
/// `schema` must describe `array`.
unsafe fn values<'a>(schema: &Schema, array: &'a Array, rows: usize) -> Option<Values<'a>> {
    /// # Safety
    /// The array's second buffer must hold its values, of that type.
    unsafe fn of<T>(array: &Array) -> Option<&[T]> {
        let start = unsafe { (*array.buffers.add(1)).cast::<T>() };
        (!start.is_null() && start.is_aligned()).then(|| unsafe {
            slice::from_raw_parts(start.add(array.offset as usize), array.length as usize)
        })
    }
    let plain = array.n_buffers == 2 && schema.dictionary.is_null();
    if !plain || array.null_count != 0 || array.length != rows as i64 {
        return None;
    }
    // SAFETY: the format is a C string, and its letter says what the values are.
    unsafe {
        match CStr::from_ptr(schema.format).to_bytes() {
            b"c" => of(array).map(Values::I8),
            b"C" => of(array).map(Values::U8),
            b"s" => of(array).map(Values::I16),
            b"i" => of(array).map(Values::I32),
            b"l" => of(array).map(Values::I64),
            b"f" => of(array).map(Values::F32),
            b"g" => of(array).map(Values::F64),
            _ => None,
        }
    }
}
