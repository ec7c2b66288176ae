//! Results of work on index maps. A model's layers have few distinct shapes, so most of that work
//! comes up again and again. Equal maps in the plan then also share their memory.

use std::cell::RefCell;
use std::hash::Hash;

use foldhash::HashMap;
use packshare_plan::IndexMap;

/// The results of one function, by its arguments.
pub(super) struct Memo<K, V>(RefCell<HashMap<K, V>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// The result for `arguments`, which `compute` gives the first time.
    pub fn get(&self, arguments: K, compute: impl FnOnce() -> V) -> V {
        self.0.borrow_mut().entry(arguments).or_insert_with(compute).clone()
    }
}

/// One memo for each function, under that function's name. All are for one packing.
#[derive(Default)]
pub(super) struct Memos {
    pub pick: Memo<[IndexMap; 2], IndexMap>,
    pub positions: Memo<(IndexMap, usize), Option<IndexMap>>,
    pub own_layout: Memo<IndexMap, Option<IndexMap>>,
    pub whole_packs: Memo<[IndexMap; 2], Option<IndexMap>>,
    pub in_their_slots: Memo<IndexMap, bool>,
    pub packs_by_slot: Memo<(IndexMap, usize), Vec<IndexMap>>,
    pub replica_packs: Memo<(IndexMap, usize), IndexMap>,
    pub distinct_packs: Memo<IndexMap, [IndexMap; 2]>,
}
