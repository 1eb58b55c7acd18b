//! A group of records as a row of the log has it, and its effect on the data.

use super::read::half_open;
use crate::storage::keys::prefix_end;
use crate::storage::{Mutation, Record, record};
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

/// Adds a record to a group: its length, and then its bytes.
pub(super) fn push(group: &mut Vec<u8>, record: &Record) {
    group.extend((record.len() as u32).to_le_bytes());
    group.extend_from_slice(record.bytes());
}

/// The records of a group.
pub(super) fn split(mut group: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = group.split_first_chunk()?;
        group = rest;
        group.split_off(..u32::from_le_bytes(*length) as usize)
    })
}

/// What a group comes to: ranges to erase, and then keys to delete and to set.
#[derive(Default)]
pub(super) struct Net {
    pub lows: Vec<Vec<u8>>,
    pub highs: Vec<Vec<u8>>,
    pub deleted: Vec<Vec<u8>>,
    pub keys: Vec<Vec<u8>>,
    pub values: Vec<Vec<u8>>,
}

impl Net {
    pub fn of(records: &[u8]) -> Net {
        let (mut net, mut latest) = (Net::default(), BTreeMap::<&[u8], Option<&[u8]>>::new());
        for change in split(records).flat_map(record::changes) {
            match change {
                Mutation::Put { key, after, .. } => _ = latest.insert(key, after),
                Mutation::Erase { prefix } => {
                    let within = latest.range(prefix..).map(|(key, _)| *key).take_while(|key| key.starts_with(prefix));
                    within.collect::<Vec<_>>().into_iter().for_each(|key| _ = latest.remove(key));
                    let end = prefix_end(prefix);
                    let (low, high) = half_open(Included(prefix), end.as_deref().map_or(Unbounded, Excluded));
                    net.lows.push(low);
                    net.highs.push(high);
                }
            }
        }
        for (key, value) in latest {
            net.values.extend(value.map(<[u8]>::to_vec));
            if value.is_some() { &mut net.keys } else { &mut net.deleted }.push(key.to_vec());
        }
        net
    }
}
