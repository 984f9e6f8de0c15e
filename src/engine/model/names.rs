//! Interning: each distinct text is stored once and known by a number.

use std::hash::{BuildHasher, Hash};
use std::hint::black_box;
use std::marker::PhantomData;
use std::ops::Range;

use fixedbitset::FixedBitSet;
use foldhash::fast::RandomState;
use hashbrown::{HashTable, hash_table};

use super::ids::{GroupNumber, Number};
use super::renumbering::Renumbering;

/// Gives each distinct text a number of the kind `N`, and stores all of them in one string.
#[derive(Clone)]
pub struct Names<N> {
    text: String,
    /// Where each name ends in `text`.
    ends: Vec<usize>,
    table: HashTable<u32>,
    hasher: RandomState,
    kind: PhantomData<N>,
}

/// The id of every group that has been mentioned.
pub type GroupIds = Names<GroupNumber>;

#[inline]
fn place(ends: &[usize], index: usize) -> Range<usize> {
    let start = if index == 0 { 0 } else { ends[index - 1] };
    start..ends[index]
}

/// Compares short texts. The C library's comparison reads past their end, into memory that is
/// not yet in the processor's cache.
#[inline]
pub fn same(one: &[u8], other: &[u8]) -> bool {
    if one.len() != other.len() {
        return false;
    }
    let (Some(last), Some(other_last)) = (one.last_chunk::<8>(), other.last_chunk::<8>()) else {
        return one.iter().zip(other).all(|(left, right)| left == right);
    };
    let words = one.as_chunks::<8>().0;
    let other_words = other.as_chunks::<8>().0;
    last == other_last && words.iter().zip(other_words).all(|(left, right)| left == right)
}

impl<N: Number> Default for Names<N> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<N: Number> Names<N> {
    pub fn with_capacity(names: usize) -> Self {
        Self {
            text: String::new(),
            ends: Vec::with_capacity(names),
            table: HashTable::with_capacity(names),
            hasher: RandomState::default(),
            kind: PhantomData,
        }
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The bytes of all names together.
    pub fn text_length(&self) -> usize {
        self.text.len()
    }

    pub fn get(&self, number: N) -> &str {
        &self.text[place(&self.ends, number.index())]
    }

    pub fn find(&self, name: &str) -> Option<N> {
        let number = |index: &u32| N::from_index(*index as usize);
        self.table.find(self.hash(name), |index| self.get(number(index)) == name).map(number)
    }

    #[inline]
    pub fn hash(&self, name: &str) -> u64 {
        self.hasher.hash_one(name)
    }

    /// Takes pairs of a table and a hash. Brings what interning those names will read into the
    /// processor's cache, and returns their likely numbers.
    ///
    /// One lookup is a chain of cache misses. Taken a link at a time, a batch's misses overlap.
    pub fn prefetch(wanted: &[(&Self, u64)]) -> Vec<Option<N>> {
        let mut numbers = Vec::with_capacity(wanted.len());
        for &(names, hash) in wanted {
            let first_with_hash = names.table.find(hash, |_| true);
            numbers.push(first_with_hash.map(|&index| N::from_index(index as usize)));
        }
        let mut texts = Vec::with_capacity(wanted.len());
        for (&(names, _), number) in wanted.iter().zip(&numbers) {
            if let Some(text) = number.and_then(|number| names.bytes(number)) {
                texts.push(text);
            }
        }
        let mut read = 0;
        for text in texts {
            if let (Some(first), Some(last)) = (text.first(), text.last()) {
                read |= first | last;
            }
        }
        black_box(read);
        numbers
    }

    /// The name that has this number, if there is one.
    #[inline]
    pub fn bytes(&self, number: N) -> Option<&[u8]> {
        if number.index() >= self.len() {
            return None;
        }
        Some(&self.text.as_bytes()[place(&self.ends, number.index())])
    }

    /// All names as one text, and the length of each.
    pub fn copy(&self) -> (String, Vec<u32>) {
        let lengths = (0..self.len()).map(|index| place(&self.ends, index).len() as u32);
        (self.text.clone(), lengths.collect())
    }

    /// Only the names that are kept, each under its new number.
    pub fn renumbered(&self, renumbering: &Renumbering<N>) -> Self {
        let mut names = Self::with_capacity(renumbering.kept().count());
        for old in renumbering.kept() {
            names.intern(self.get(old));
        }
        names
    }

    /// Finds a name's number, or gives it the next one.
    pub fn intern(&mut self, name: &str) -> N {
        let Self { text, ends, table, hasher, .. } = self;
        let entry = table.entry(
            hasher.hash_one(name),
            |&index| &text[place(ends, index as usize)] == name,
            |&index| hasher.hash_one(&text[place(ends, index as usize)]),
        );
        let index = match entry {
            hash_table::Entry::Occupied(found) => *found.get(),
            hash_table::Entry::Vacant(slot) => {
                text.push_str(name);
                ends.push(text.len());
                *slot.insert(ends.len() as u32 - 1).get()
            }
        };
        N::from_index(index as usize)
    }
}

/// A set of groups, small enough to stay in the processor's cache during a scan.
#[derive(Clone, Default)]
pub struct GroupSet(FixedBitSet);

impl GroupSet {
    #[inline]
    pub fn insert(&mut self, group: GroupNumber) {
        if group.index() >= self.0.len() {
            // Growing copies the set, so it is done rarely.
            self.0.grow((group.index() + 1).next_power_of_two());
        }
        self.0.insert(group.index());
    }

    #[inline]
    pub fn contains(&self, group: GroupNumber) -> bool {
        self.0.contains(group.index())
    }

    /// The lowest number and the highest, unless the set is empty.
    pub fn bounds(&self) -> Option<(GroupNumber, GroupNumber)> {
        let lowest = GroupNumber::from_index(self.0.minimum()?);
        let highest = GroupNumber::from_index(self.0.maximum()?);
        Some((lowest, highest))
    }
}

impl FromIterator<GroupNumber> for GroupSet {
    fn from_iter<I: IntoIterator<Item = GroupNumber>>(groups: I) -> Self {
        let mut set = Self::default();
        for group in groups {
            set.insert(group);
        }
        set
    }
}

/// Stands for one of the values in an [`Interned`]. The default stands for the default value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ValueNumber(u32);

impl Number for ValueNumber {
    fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// Stores each of a few distinct values once, where very many things share them.
#[derive(Clone)]
pub struct Interned<T> {
    values: Vec<T>,
    numbers: foldhash::HashMap<T, ValueNumber>,
}

impl<T: Default> Default for Interned<T> {
    fn default() -> Self {
        Self { values: vec![T::default()], numbers: Default::default() }
    }
}

impl<T: Clone + Eq + Hash> Interned<T> {
    pub fn get(&self, number: ValueNumber) -> &T {
        &self.values[number.index()]
    }

    pub fn intern(&mut self, value: &T) -> ValueNumber {
        if value == self.get(ValueNumber::default()) {
            return ValueNumber::default();
        }
        if let Some(&number) = self.numbers.get(value) {
            return number;
        }
        let number = ValueNumber::from_index(self.values.len());
        self.values.push(value.clone());
        self.numbers.insert(value.clone(), number);
        number
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_differ_by_any_one_byte_or_by_length() {
        for length in 0..40 {
            let text = vec![b'a'; length];
            assert!(same(&text, &text.clone()) && !same(&text, &vec![b'a'; length + 1]));
            for at in 0..length {
                let mut other = text.clone();
                other[at] = b'b';
                assert!(!same(&text, &other), "byte {at} of {length}");
            }
        }
    }

    #[test]
    fn a_set_knows_its_bounds() {
        assert_eq!(GroupSet::default().bounds(), None);
        for (lowest, highest) in [(0, 0), (63, 64), (70, 127), (128, 9_000)] {
            let [lowest, highest] = [lowest, highest].map(GroupNumber::from_index);
            assert_eq!(GroupSet::from_iter([highest, lowest]).bounds(), Some((lowest, highest)));
        }
    }
}
