//! The items, in one map on the object `1`, so that one call prices a whole order.

use commutant::prelude::*;
use schema::{Item, Quote, decode, encode};

#[commutant::object]
pub struct Catalog {
    items: Map<u32, Vec<u8>>,
}

#[commutant::operations]
impl Catalog {
    pub fn list(&mut self, number: u32, Json(item): Json<Item>) {
        self.items.set(number, encode(&item));
    }

    /// From a list of item numbers to a list of `Option<Quote>`.
    pub fn quote(&self, numbers: &[u8]) -> Vec<u8> {
        let quote = |number: u32| {
            let Item { name, price, data, .. } = decode(&self.items.get(number)?);
            Some(Quote { name, price, original: data.contains("ORIGINAL") })
        };
        encode(&decode::<Vec<u32>>(numbers).into_iter().map(quote).collect::<Vec<_>>())
    }
}
