//! What `heapless::Vec` does with a possible panic and a kilobyte of `memmove`, without either.

use heapless::Vec;

/// Moves an item to the end, and keeps the order of the others.
#[inline(never)]
pub(crate) fn move_to_end<T>(items: &mut [T], index: usize) {
    if let Some([item, later @ ..]) = items.get_mut(index..) {
        for other in later.iter_mut().rev() {
            core::mem::swap(item, other);
        }
    }
}

/// Removes the first item that is `unwanted`, and says whether there was one.
pub(crate) fn remove_first<T, const N: usize>(
    items: &mut Vec<T, N>,
    unwanted: impl FnMut(&T) -> bool,
) -> bool {
    let index = items.iter().position(unwanted);
    index.map(|index| remove(items, index)).is_some()
}

/// Removes the item at `index`, or else the last.
pub(crate) fn remove<T, const N: usize>(items: &mut Vec<T, N>, index: usize) {
    move_to_end(items, index);
    items.pop();
}

/// As many of the items as fit.
pub(crate) fn gather<T, const N: usize>(items: impl IntoIterator<Item = T>) -> Vec<T, N> {
    let mut gathered = Vec::new();
    for item in items {
        let _ = gathered.push(item);
    }
    gathered
}
