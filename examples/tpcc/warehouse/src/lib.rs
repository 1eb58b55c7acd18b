//! The warehouse, whose id is `1`.
//!
//! Every order reads its `tax` and every payment adds to its `ytd`. Under field control none of them waits for another
//! here. Under object control each payment shuts out the rest.

use commutant::prelude::*;
use schema::{Site, encode};

#[commutant::interface]
trait Stock {
    fn sold(&self) -> i64;
}

#[commutant::object]
pub struct Warehouse {
    site: Vec<u8>,
    tax: i64,
    ytd: i64,
}

#[commutant::operations]
impl Warehouse {
    pub fn open(&mut self, Json(site): Json<Site>, tax: i64, ytd: i64) {
        self.site.set(encode(&site));
        self.tax.set(tax);
        self.ytd.set(ytd);
    }

    pub fn tax(&self) -> i64 {
        self.tax.get()
    }

    /// Takes in a payment, and returns the `Site`.
    pub fn collect(&mut self, amount: i64) -> Vec<u8> {
        self.ytd.add(amount);
        self.site.get()
    }

    /// The units sold of the items from `first` to `last`.
    pub fn sold(&self, first: u32, last: u32) -> i64 {
        (first..=last).map(|item| Stock::at("stock", &item.to_string()).sold()).sum()
    }
}
