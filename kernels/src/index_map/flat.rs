//! An index map as an array that a shader can search.

use super::IndexMap;
use super::pattern::{Kind, Pattern, copy_offset};

impl IndexMap {
    /// Its least index, and then its tree. A reader finds an entry by going down from the root, and
    /// adds up the offsets on the way, mod 2^32. Each node starts with its kind:
    ///
    /// | Kind | Followed by |
    /// |---|---|
    /// | 0, a zero | |
    /// | 1, one index | |
    /// | 2, a table | Its entries |
    /// | 3, a loop | The body's length, the first copy's offset, the stride, and the body |
    /// | 4, a chain | The number of parts, and each one's first position, offset and place in the array |
    pub fn to_search_tree(&self) -> Vec<u32> {
        let mut tree = vec![self.lowest];
        write(&self.pattern, &mut tree);
        tree
    }
}

fn write(pattern: &Pattern, tree: &mut Vec<u32>) {
    match &pattern.kind {
        Kind::Zero => tree.push(0),
        Kind::Single => tree.push(1),
        Kind::Table(entries) => tree.extend([2].iter().chain(entries)),
        &Kind::Repeat { ref body, count, stride } => {
            tree.extend([3, body.len as u32, copy_offset(0, count, stride) as u32, stride as u32]);
            write(body, tree);
        }
        Kind::Chain(parts) => {
            tree.extend([4, parts.len() as u32]);
            let list = tree.len();
            tree.resize(list + 3 * parts.len(), 0);
            for (index, (end, part)) in parts.iter().enumerate() {
                let entry = [(end - part.len()) as u32, part.lowest, tree.len() as u32];
                tree[list + 3 * index..][..3].copy_from_slice(&entry);
                write(&part.pattern, tree);
            }
        }
    }
}
