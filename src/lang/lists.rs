//! Uses a `Vec` as a small ordered set, for items that can only be compared for equality.

/// Returns the position of the item, after adding it at the end if it is new.
pub fn position_of<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}
