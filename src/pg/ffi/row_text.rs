//! A row's values as text, for `explain`.

use super::datum::Type;
use super::protection::Column;
use super::row::Row;
use super::sys;

impl Row<'_> {
    /// A `real` is printed as the `double precision` that rules take it for.
    pub fn printed(&self, column: &Column) -> Option<String> {
        // SAFETY: the datum is a value of the column's type, which exists.
        let (text, base) = unsafe { (Type::print(column.ty, self.get(column)?), sys::getBaseType(column.ty)) };
        let single = text.parse::<f32>().ok().filter(|number| base == sys::FLOAT4OID && number.is_finite());
        Some(single.map_or(text, |number| f64::from(number).to_string()))
    }
}
