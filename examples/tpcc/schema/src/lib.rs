//! What the five types store, pass to each other and tell clients.
//!
//! Clients see JSON. Stored rows and the answers between objects are `postcard` bytes, which are smaller and quicker.
//! Money is in cents, a rate is in ten-thousandths, and a time is in microseconds since 1970.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The rate that means all of it.
pub const WHOLE: i64 = 10_000;

pub fn encode(row: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(row, Vec::with_capacity(256)).expect("a row can be encoded")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("the bytes are a row of this kind")
}

#[derive(Serialize, Deserialize)]
pub struct Address {
    pub street_1: String,
    pub street_2: String,
    pub city: String,
    pub state: String,
    pub zip: String,
}

/// The warehouse or a district.
#[derive(Serialize, Deserialize)]
pub struct Site {
    pub name: String,
    pub address: Address,
}

#[derive(Serialize, Deserialize)]
pub struct Item {
    pub image: u32,
    pub name: String,
    pub price: i64,
    pub data: String,
}

/// What an order needs to know of an item.
#[derive(Serialize, Deserialize)]
pub struct Quote {
    pub name: String,
    pub price: i64,
    pub original: bool,
}

/// What an order learns when it takes stock.
#[derive(Serialize, Deserialize)]
pub struct Taken {
    pub left: u32,
    pub original: bool,
    pub district_info: String,
}

/// What never changes about a customer.
#[derive(Serialize, Deserialize)]
pub struct Person {
    pub first: String,
    pub middle: String,
    pub last: String,
    pub address: Address,
    pub phone: String,
    pub since: i64,
    /// `GC` or `BC`: good or bad.
    pub credit: String,
    pub credit_limit: i64,
    pub discount: i64,
}

/// What an order needs to know of its customer.
#[derive(Serialize, Deserialize)]
pub struct Terms {
    pub last: String,
    pub credit: String,
    pub discount: i64,
}

/// A row of a customer's history.
#[derive(Serialize, Deserialize)]
pub struct Payment {
    pub date: i64,
    pub amount: i64,
    pub data: String,
}

/// A customer as the initial load gives one.
#[derive(Serialize, Deserialize)]
pub struct NewCustomer {
    pub person: Person,
    pub data: String,
    pub payment: Payment,
}

/// How a transaction names its customer: in JSON, a number or a last name.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum Who {
    Number(u32),
    LastName(String),
}

#[derive(Serialize, Deserialize)]
pub struct Order {
    pub customer: u32,
    pub entered: i64,
    pub line_count: u32,
    pub delivery: Option<Delivery>,
}

#[derive(Serialize, Deserialize)]
pub struct Delivery {
    pub carrier: u32,
    pub date: i64,
}

#[derive(Serialize, Deserialize)]
pub struct Line {
    pub item: u32,
    pub quantity: u32,
    pub amount: i64,
    pub district_info: String,
}

/// The answer to New-Order.
#[derive(Serialize, Deserialize)]
pub struct Receipt {
    pub order: u32,
    pub entered: i64,
    pub customer: Terms,
    pub warehouse_tax: i64,
    pub district_tax: i64,
    pub total: i64,
    /// The item's name, the stock left, `B` for a brand or `G` for a generic, the price and the amount.
    pub lines: Vec<(String, u32, char, i64, i64)>,
}

/// A customer after a payment.
#[derive(Serialize, Deserialize)]
pub struct Payer {
    pub person: Person,
    pub balance: i64,
    /// The start of the notes on a customer with bad credit.
    pub data: Option<String>,
}

/// The answer to Payment.
#[derive(Serialize, Deserialize)]
pub struct Paid {
    pub date: i64,
    pub warehouse: Address,
    pub district: Address,
    pub number: u32,
    pub customer: Payer,
}

#[derive(Serialize, Deserialize)]
pub struct Standing {
    pub first: String,
    pub middle: String,
    pub last: String,
    pub balance: i64,
    pub last_order: u32,
}

/// The answer to Order-Status.
#[derive(Serialize, Deserialize)]
pub struct Status {
    pub customer: Standing,
    pub order: Order,
    /// The item, the quantity and the amount.
    pub lines: Vec<(u32, u32, i64)>,
}

/// A customer's figures, for an audit.
#[derive(Serialize, Deserialize)]
pub struct Books {
    pub balance: i64,
    pub ytd_payment: i64,
    pub history: i64,
}

/// A district's figures, after an audit.
#[derive(Serialize, Deserialize)]
pub struct Totals {
    pub ytd: i64,
    pub orders: u32,
    pub undelivered: u32,
}
