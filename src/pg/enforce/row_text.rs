//! Prints the values of a row, for `explain` and for actions.

use super::row::TableRow;
use crate::pg::claims::key::key_text;
use crate::pg::ffi::datum::DatumType;
use crate::pg::ffi::sys;
use crate::pg::installed::protection::TableColumn;

impl TableRow<'_> {
    /// A column's value as text. A `real` is printed as the `double precision` that the rules take it for.
    pub fn printed(&self, column: &TableColumn) -> Option<String> {
        // SAFETY: the datum is a value of the column's type, which exists.
        let (text, base) = unsafe { (DatumType::print(column.ty, self.get(column)?), sys::getBaseType(column.ty)) };
        let single = text.parse::<f32>().ok().filter(|number| base == sys::FLOAT4OID && number.is_finite());
        Some(single.map_or(text, |number| f64::from(number).to_string()))
    }

    /// The row's key, as a caller would give it: a composite key is a JSON array.
    pub fn key(&self) -> Option<String> {
        let part = |slot: &usize| {
            let column = self.protection().column(*slot);
            // SAFETY: the column's type exists.
            let (text, base) = (self.printed(column)?, unsafe { sys::getBaseType(column.ty) });
            Some(match base {
                sys::BPCHAROID => (text.trim_end_matches(' ').into(), false),
                sys::BOOLOID => ((text == "t").to_string(), true),
                sys::NUMERICOID | sys::FLOAT4OID | sys::FLOAT8OID => {
                    let is_finite = text.ends_with(|last: char| last.is_ascii_digit());
                    (text, is_finite)
                }
                _ => (text, DatumType::of(base).is_integer()),
            })
        };
        let parts: Vec<(String, bool)> = self.protection().rules.key.iter().map(part).collect::<Option<_>>()?;
        Some(key_text(parts))
    }
}
