//! Runs SQL through the server programming interface.

use super::boundary::{c_string, check_for_interrupts, protect};
use super::call::Cells;
use super::datum::{DatumType, Scalar};
use super::error::{Error, code};
use super::snapshot::Snapshot;
use super::sys::{self, Datum, Oid, raw};

#[derive(Clone, Copy)]
pub enum Mode {
    /// The statement changes nothing, and works on a standby and in a parallel worker.
    Read(Snapshot),
    /// The statement may write, and sees what a new statement of the transaction would.
    Write,
    /// The statement may write, and sees all that is committed, whatever the isolation level.
    Latest,
}

/// A statement with a generic plan, which PostgreSQL keeps valid.
pub struct Prepared {
    plan: sys::SPIPlanPtr,
    parameters: Vec<DatumType>,
}

/// The rows of a statement, while it is being read.
pub struct Rows {
    table: *mut sys::SPITupleTable,
    count: usize,
}

impl Rows {
    pub fn count(&self) -> usize {
        self.count
    }

    /// `column` counts from 0.
    pub fn datum(&self, row: usize, column: usize) -> Option<Datum> {
        assert!(row < self.count && column < self.width());
        let mut null = false;
        // SAFETY: the row and the column exist.
        let datum = unsafe {
            raw::SPI_getbinval(*(*self.table).vals.add(row), (*self.table).tupdesc, column as i32 + 1, &mut null)
        };
        (!null).then_some(datum)
    }

    pub(super) fn width(&self) -> usize {
        // SAFETY: the table is null or live.
        unsafe { self.table.as_ref().map_or(0, |table| (*table.tupdesc).natts as usize) }
    }

    pub fn type_of(&self, column: usize) -> DatumType {
        assert!(column < self.width());
        // SAFETY: the column exists.
        DatumType::of(unsafe { sys::SPI_gettypeid((*self.table).tupdesc, column as i32 + 1) })
    }

    pub fn first_column(&self) -> impl Iterator<Item = Option<Scalar>> {
        let ty = self.type_of(0);
        (0..self.count).map(move |row| {
            check_for_interrupts();
            // SAFETY: the datum is of the column's type.
            self.datum(row, 0).map(|datum| unsafe { Scalar::copy(ty, datum) })
        })
    }

    pub fn printed(&self) -> Vec<Cells> {
        let types: Vec<Oid> = (0..self.width()).map(|column| self.type_of(column).oid()).collect();
        // SAFETY: the datum is of the column's type.
        let cell = |row, column| self.datum(row, column).map(|datum| unsafe { DatumType::print(types[column], datum) });
        (0..self.count).map(|row| (0..types.len()).map(|column| cell(row, column)).collect()).collect()
    }
}

impl Prepared {
    pub fn new(sql: &str, parameters: Vec<DatumType>) -> Self {
        connected(|| {
            let plan = prepare(sql, &parameters, sys::CURSOR_OPT_GENERIC_PLAN);
            // SAFETY: the plan has just been prepared.
            unsafe { sys::SPI_keepplan(plan) };
            Self { plan, parameters }
        })
    }

    /// Runs the statement, and passes at most `limit` rows to `read`. A `limit` of 0 means all rows.
    pub fn run<T>(&self, mode: Mode, arguments: &[Option<&Scalar>], limit: usize, read: impl FnOnce(&Rows) -> T) -> T {
        let fits = |(ty, argument): (&DatumType, &Option<&Scalar>)| argument.is_none_or(|value| ty.accepts(value.ty()));
        if self.parameters.len() != arguments.len() || !self.parameters.iter().zip(arguments).all(fits) {
            Error::damaged("a generated function does not take the arguments that its rule gives it").raise();
        }
        // SAFETY: the plan is kept, its arguments have been checked, and the rows are read while SPI is connected.
        connected(|| read(&unsafe { execute(self.plan, mode, arguments, limit) }))
    }
}

impl Drop for Prepared {
    fn drop(&mut self) {
        // SAFETY: the plan was kept, and nothing else frees it.
        unsafe { sys::SPI_freeplan(self.plan) };
    }
}

/// Runs statements whose parameters are all `text`, and returns the last one's rows as text.
pub fn run(mode: Mode, sql: &str, parameters: &[Option<&str>]) -> Vec<Cells> {
    let values: Vec<Option<Scalar>> = parameters.iter().map(|text| text.map(Scalar::text)).collect();
    let arguments: Vec<Option<&Scalar>> = values.iter().map(Option::as_ref).collect();
    connected(|| {
        let plan = prepare(sql, &vec![DatumType::TEXT; values.len()], sys::CURSOR_OPT_PARALLEL_OK);
        // SAFETY: the plan has one `text` parameter for each argument, and the rows are read while SPI is connected.
        unsafe { execute(plan, mode, &arguments, 0) }.printed()
    })
}

/// Returns the first column of the first row.
pub fn value(mode: Mode, sql: &str, parameters: &[Option<&str>]) -> Option<String> {
    run(mode, sql, parameters).into_iter().next()?.into_iter().next()?
}

/// Parses the one JSON value that a query returns. No row counts as `null`.
pub fn json<T: serde::de::DeserializeOwned>(mode: Mode, sql: &str, parameters: &[Option<&str>]) -> T {
    serde_json::from_str(value(mode, sql, parameters).as_deref().unwrap_or("null"))
        .unwrap_or_else(|mistake| Error::damaged(format!("the extension's own data cannot be read: {mistake}")).raise())
}

/// Runs a script one statement at a time, so that each may use what an earlier one made.
pub fn script(sql: &str) {
    let sql = c_string(sql);
    connected(|| {
        // SAFETY: the text outlives the call.
        check(unsafe { protect(|| raw::SPI_execute(sql.as_ptr(), false, 0)) });
    });
}

fn connected<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: after an error, the end of the (sub)transaction closes the connection.
    unsafe {
        sys::SPI_connect();
        let result = work();
        sys::SPI_finish();
        result
    }
}

fn prepare(sql: &str, parameters: &[DatumType], options: u32) -> sys::SPIPlanPtr {
    let (sql, mut types) = (c_string(sql), parameters.iter().map(|ty| ty.oid()).collect::<Vec<_>>());
    // SAFETY: SPI is connected, and copies the text and the types.
    unsafe {
        let plan =
            protect(|| raw::SPI_prepare_cursor(sql.as_ptr(), types.len() as i32, types.as_mut_ptr(), options as i32));
        check(sys::SPI_result);
        plan
    }
}

/// # Safety
/// SPI must stay connected while the result is in use. `plan` must be live, and `arguments` must match its parameters
/// in number and type.
unsafe fn execute(plan: sys::SPIPlanPtr, mode: Mode, arguments: &[Option<&Scalar>], limit: usize) -> Rows {
    let mut values: Vec<Datum> = arguments.iter().map(|value| value.map_or(Datum::null(), Scalar::datum)).collect();
    let nulls: Vec<u8> = arguments.iter().map(|value| if value.is_some() { b' ' } else { b'n' }).collect();
    let none = std::ptr::null_mut();
    let (snapshot, writes) = match mode {
        Mode::Read(snapshot) => (snapshot.pointer(), false),
        Mode::Write => (none, true),
        // SAFETY: SPI copies the snapshot before another is taken.
        Mode::Latest => (unsafe { sys::GetLatestSnapshot() }, true),
    };
    let (values, nulls) = (values.as_mut_ptr(), nulls.as_ptr().cast());
    // SAFETY: SPI is connected, and the arguments match the plan's parameters.
    unsafe {
        check(protect(|| raw::SPI_execute_snapshot(plan, values, nulls, snapshot, none, !writes, true, limit as _)));
        let table = sys::SPI_tuptable;
        Rows { table, count: table.as_ref().map_or(0, |table| table.numvals as usize) }
    }
}

fn check(status: i32) {
    if status < 0 {
        Error::new(code::INTERNAL, format!("the server could not run a statement (SPI status {status})")).raise();
    }
}
