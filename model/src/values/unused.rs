//! Removing what no result depends on, from a graph's nodes or a plan's steps.

/// An item of a list that reads earlier items by their position.
pub trait Reader {
    /// Replaces each position that it reads with `change` of it.
    fn redirect(&mut self, change: impl FnMut(usize) -> usize);
}

/// Keeps the `roots` and all that they read, in order. Returns the new position of each kept item,
/// by its old one.
pub fn remove_unused<T: Reader>(
    items: &mut Vec<T>,
    roots: impl IntoIterator<Item = usize>,
) -> Vec<usize> {
    let mut used = vec![false; items.len()];
    roots.into_iter().for_each(|root| used[root] = true);
    for (position, item) in items.iter_mut().enumerate().rev() {
        if used[position] {
            item.redirect(|input| {
                used[input] = true;
                input
            });
        }
    }
    let mut renumbered = Vec::with_capacity(used.len());
    for (mut item, used) in std::mem::take(items).into_iter().zip(used) {
        renumbered.push(items.len());
        if used {
            item.redirect(|input| renumbered[input]);
            items.push(item);
        }
    }
    renumbered
}
