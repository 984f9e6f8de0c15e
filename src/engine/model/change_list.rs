//! The changes that overtake a snapshot. There can be millions, so each takes little room.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::names::{Names, ValueNumber};

/// A publisher, and a sequence number in its change log.
type Place<'a> = (&'a str, u64);

/// Changes in order. Each may have a place in its publisher's log.
#[derive(Clone)]
pub struct ChangeList<C> {
    changes: Vec<C>,
    /// For the changes that have one, in their order.
    places: Vec<StoredPlace>,
    publishers: Names<ValueNumber>,
}

#[derive(Clone, Copy)]
struct StoredPlace {
    /// Which of the changes it belongs to.
    change: u32,
    publisher: ValueNumber,
    sequence: u64,
}

impl<C> Default for ChangeList<C> {
    fn default() -> Self {
        Self { changes: Vec::new(), places: Vec::new(), publishers: Names::default() }
    }
}

impl<C> ChangeList<C> {
    pub fn len(&self) -> usize {
        self.changes.len()
    }

    pub fn push(&mut self, change: C, place: Option<Place<'_>>) {
        if let Some((publisher, sequence)) = place {
            self.places.push(StoredPlace {
                change: self.changes.len() as u32,
                publisher: self.publishers.intern(publisher),
                sequence,
            });
        }
        self.changes.push(change);
    }

    pub fn changes(&self) -> &[C] {
        &self.changes
    }

    pub fn changes_mut(&mut self) -> &mut [C] {
        &mut self.changes
    }

    /// Each change with its place.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&C, Option<Place<'_>>)> {
        let mut places = self.places.iter().peekable();
        self.changes.iter().enumerate().map(move |(number, change)| {
            let own = places.next_if(|place| place.change as usize == number);
            (change, own.map(|place| (self.publishers.get(place.publisher), place.sequence)))
        })
    }

    /// Whether any change has a place in this publisher's log.
    pub fn has_any_from(&self, publisher: &str) -> bool {
        self.publishers.find(publisher).is_some()
    }
}

/// A checkpoint has a plain list of the changes, each with its place.
impl<C: Serialize> Serialize for ChangeList<C> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de, C: Deserialize<'de>> Deserialize<'de> for ChangeList<C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut list = Self::default();
        for (change, place) in Vec::<(C, Option<(String, u64)>)>::deserialize(deserializer)? {
            list.push(change, place.as_ref().map(|(publisher, number)| (&**publisher, *number)));
        }
        Ok(list)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::model::Sequenced;

    #[test]
    fn it_is_stored_as_format_1_has_it() {
        let place =
            |publisher: &str, sequence| Some(Sequenced { publisher: publisher.into(), sequence });
        let plain = vec![(7_u32, None), (8, place("hr", 300)), (9, None), (7, place("grouper", 1))];
        let bytes = postcard::to_stdvec(&plain).unwrap();

        let list: ChangeList<u32> = postcard::from_bytes(&bytes).unwrap();
        let expected =
            [(&7, None), (&8, Some(("hr", 300))), (&9, None), (&7, Some(("grouper", 1)))];
        assert_eq!(Vec::from_iter(list.iter()), expected);
        assert!(list.has_any_from("hr") && !list.has_any_from("ldap"));
        assert_eq!(postcard::to_stdvec(&list).unwrap(), bytes);
    }
}
