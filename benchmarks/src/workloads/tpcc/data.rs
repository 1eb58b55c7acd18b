//! The initial data of TPC-C's clause 4.3, in the shapes that the example takes as JSON.

use fastrand::Rng;
use serde::Serialize;
use std::ops::RangeInclusive;

pub const DISTRICTS: u32 = 10;
/// What each customer has paid, in cents.
const FIRST_PAYMENT: i64 = 1000;
const DATE: i64 = 1_700_000_000_000_000;

#[derive(Clone, Copy)]
pub struct Scale {
    pub items: u32,
    /// In each district, which starts with as many orders.
    pub customers: u32,
}

impl Scale {
    pub fn district_ytd(self) -> i64 {
        FIRST_PAYMENT * i64::from(self.customers)
    }

    pub fn last_names(self) -> u32 {
        self.customers / 3
    }
}

pub struct Data {
    pub scale: Scale,
    pub warehouse: Site,
    pub items: Vec<(Item, Stock)>,
    pub districts: Vec<District>,
}

pub struct District {
    pub site: Site,
    pub customers: Vec<Customer>,
    pub orders: Vec<(Order, Vec<Line>)>,
}

#[derive(Serialize)]
pub struct Site {
    pub name: String,
    pub address: Address,
    #[serde(skip)]
    pub tax: i64,
}

#[derive(Serialize)]
pub struct Address {
    pub street_1: String,
    pub street_2: String,
    pub city: String,
    pub state: String,
    pub zip: String,
}

#[derive(Serialize)]
pub struct Item {
    pub image: u32,
    pub name: String,
    pub price: i64,
    pub data: String,
}

pub struct Stock {
    pub quantity: u32,
    pub district_info: String,
    pub data: String,
}

#[derive(Serialize)]
pub struct Customer {
    pub person: Person,
    pub data: String,
    pub payment: Payment,
}

#[derive(Serialize)]
pub struct Person {
    pub first: String,
    pub middle: &'static str,
    pub last: String,
    pub address: Address,
    pub phone: String,
    pub since: i64,
    pub credit: &'static str,
    pub credit_limit: i64,
    pub discount: i64,
}

#[derive(Serialize)]
pub struct Payment {
    pub date: i64,
    pub amount: i64,
    pub data: String,
}

#[derive(Serialize)]
pub struct Order {
    pub customer: u32,
    pub entered: i64,
    pub line_count: u32,
    pub delivery: Option<Delivery>,
}

#[derive(Serialize)]
pub struct Delivery {
    pub carrier: u32,
    pub date: i64,
}

#[derive(Serialize)]
pub struct Line {
    pub item: u32,
    pub quantity: u32,
    pub amount: i64,
    pub district_info: String,
}

/// The specification's NURand, with the constant `c`, for the numbers below `count`.
pub fn non_uniform(random: &mut Rng, a: u32, c: u32, count: u32) -> u32 {
    ((random.u32(..=a) | random.u32(..count)) + c) % count
}

pub fn last_name(number: u32) -> String {
    const SYLLABLES: [&str; 10] = ["BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"];
    [number / 100, number / 10 % 10, number % 10].map(|digit| SYLLABLES[digit as usize]).concat()
}

impl Data {
    pub fn new(scale: Scale) -> Data {
        let mut maker = Maker(Rng::with_seed(1), scale);
        let items = (0..scale.items).map(|_| maker.item()).collect();
        Data { scale, items, warehouse: maker.site(), districts: (0..DISTRICTS).map(|_| maker.district()).collect() }
    }
}

struct Maker(Rng, Scale);

impl Maker {
    fn text(&mut self, length: RangeInclusive<usize>) -> String {
        (0..self.0.usize(length)).map(|_| self.0.alphanumeric()).collect()
    }

    fn digits(&mut self, length: usize) -> String {
        (0..length).map(|_| self.0.digit(10)).collect()
    }

    fn one_in_ten(&mut self) -> bool {
        self.0.u32(..10) == 0
    }

    fn perhaps_original(&mut self) -> String {
        const MARK: &str = "ORIGINAL";
        let mut data = self.text(26..=50);
        if self.one_in_ten() {
            let at = self.0.usize(..=data.len() - MARK.len());
            data.replace_range(at..at + MARK.len(), MARK);
        }
        data
    }

    fn address(&mut self) -> Address {
        let [street_1, street_2, city] = [(); 3].map(|()| self.text(10..=20));
        Address { street_1, street_2, city, state: self.text(2..=2), zip: self.digits(4) + "11111" }
    }

    fn site(&mut self) -> Site {
        Site { name: self.text(6..=10), address: self.address(), tax: self.0.i64(0..=2000) }
    }

    fn item(&mut self) -> (Item, Stock) {
        let (image, price, quantity) = (self.0.u32(1..=10_000), self.0.i64(100..=10_000), self.0.u32(10..=100));
        let item = Item { image, name: self.text(14..=24), price, data: self.perhaps_original() };
        (item, Stock { quantity, district_info: self.text(240..=240), data: self.perhaps_original() })
    }

    fn district(&mut self) -> District {
        let count = self.1.customers;
        let mut buyers: Vec<u32> = (1..=count).collect();
        self.0.shuffle(&mut buyers);
        let orders = (0..).zip(buyers).map(|(index, buyer)| self.order(buyer, index < count / 10 * 7)).collect();
        District { site: self.site(), customers: (0..count).map(|index| self.customer(index)).collect(), orders }
    }

    fn customer(&mut self, index: u32) -> Customer {
        let names = self.1.last_names();
        let person = Person {
            first: self.text(8..=16),
            middle: "OE",
            last: last_name(if index < names { index } else { non_uniform(&mut self.0, 255, 157, names) }),
            address: self.address(),
            phone: self.digits(16),
            since: DATE,
            credit: if self.one_in_ten() { "BC" } else { "GC" },
            credit_limit: 5_000_000,
            discount: self.0.i64(0..=5000),
        };
        let payment = Payment { date: DATE, amount: FIRST_PAYMENT, data: self.text(12..=24) };
        Customer { person, data: self.text(300..=500), payment }
    }

    fn order(&mut self, customer: u32, is_delivered: bool) -> (Order, Vec<Line>) {
        let line_count = self.0.u32(5..=15);
        let delivery = is_delivered.then(|| Delivery { carrier: self.0.u32(1..=10), date: DATE });
        let line = |_| Line {
            item: self.0.u32(1..=self.1.items),
            quantity: 5,
            amount: if is_delivered { 0 } else { self.0.i64(1..=999_999) },
            district_info: self.text(24..=24),
        };
        (Order { customer, entered: DATE, line_count, delivery }, (0..line_count).map(line).collect())
    }
}
