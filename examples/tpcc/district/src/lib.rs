//! A district, with its orders. Its id is its number, from 1 to 10. All five transactions start here.
//!
//! Each goes on to the warehouse, a customer and then stock by rising item number, so they meet in one order and rarely
//! deadlock. Orders, payments and deliveries change different fields and map keys, and so run side by side.

mod audit;

use commutant::prelude::*;
use schema::{Delivery, Line, NewCustomer, Order, Paid, Quote, Receipt, Site, Standing, Status, Taken, Terms};
use schema::{Totals, WHOLE, Who, decode, encode};

/// How many of the latest orders Stock-Level looks at.
const RECENT_ORDERS: u32 = 20;

#[commutant::interface]
trait Warehouse {
    fn tax(&self) -> i64;
    fn collect(&self, amount: i64) -> Vec<u8>;
}

#[commutant::interface]
trait Catalog {
    fn quote(&self, numbers: &[u8]) -> Vec<u8>;
}

#[commutant::interface]
trait Customer {
    fn open(&self, customer: &[u8]);
    fn order(&self, order: u32) -> Vec<u8>;
    fn pay(&self, amount: i64, place: &str) -> Vec<u8>;
    fn charge(&self, amount: i64);
    fn standing(&self) -> Vec<u8>;
    fn books(&self) -> Vec<u8>;
}

#[commutant::interface]
trait Stock {
    fn take(&self, district: u32, quantity: u32) -> Vec<u8>;
    fn quantity(&self) -> u32;
}

#[commutant::object]
pub struct District {
    site: Vec<u8>,
    tax: i64,
    ytd: i64,
    customer_count: u32,
    #[field(default = 1)]
    next_order: u32,
    #[field(default = 1)]
    next_delivery: u32,
    /// For each last name, its customers' first names and numbers, in order.
    names: Map<String, Vec<u8>>,
    /// Each `Order`.
    orders: Map<u32, Vec<u8>>,
    /// The list of `Line` of each order.
    lines: Map<u32, Vec<u8>>,
    /// The orders that wait for delivery.
    new_orders: Map<u32, bool>,
}

#[commutant::operations]
impl District {
    /// New-Order, for pairs of an item and a quantity. An unknown item rolls it back, after the lines before it ran.
    pub fn new_order(&mut self, customer: u32, Json(mut wanted): Json<Vec<(u32, u32)>>) -> Result<Json<Receipt>> {
        ensure!((1..=15).contains(&wanted.len()), "an order has 1 to 15 lines");
        ensure!(wanted.iter().all(|(_, quantity)| (1..=10).contains(quantity)), "a quantity is from 1 to 10");
        wanted.sort_unstable();
        let (district, number, entered) = (commutant::id().parse()?, self.next_order.get(), commutant::now());
        let (warehouse_tax, district_tax) = (Warehouse::at("warehouse", "1").tax(), self.tax.get());
        let terms: Terms = decode(&Customer::at("customer", &customer_id(customer)).order(number));
        let items: Vec<u32> = wanted.iter().map(|&(item, _)| item).collect();
        let quotes: Vec<Option<Quote>> = decode(&Catalog::at("catalog", "1").quote(&encode(&items)));

        let (mut lines, mut shown) = (Vec::with_capacity(items.len()), Vec::with_capacity(items.len()));
        for ((item, quantity), quote) in wanted.into_iter().zip(quotes) {
            let Some(quote) = quote else { reject!("item number is not valid") };
            let taken: Taken = decode(&Stock::at("stock", &item.to_string()).take(district, quantity));
            let amount = quote.price * i64::from(quantity);
            let brand = if quote.original && taken.original { 'B' } else { 'G' };
            shown.push((quote.name, taken.left, brand, quote.price, amount));
            lines.push(Line { item, quantity, amount, district_info: taken.district_info });
        }
        self.enter(&Order { customer, entered, line_count: lines.len() as u32, delivery: None }, &lines);

        let total = sum(&lines) * (WHOLE - terms.discount) * (WHOLE + warehouse_tax + district_tax) / (WHOLE * WHOLE);
        Ok(Json(Receipt { order: number, entered, customer: terms, warehouse_tax, district_tax, total, lines: shown }))
    }

    /// Payment.
    pub fn payment(&mut self, Json(customer): Json<Who>, amount: i64) -> Result<Json<Paid>> {
        ensure!(amount > 0, "the amount must be positive");
        let number = self.find(customer)?;
        self.ytd.add(amount);
        let district: Site = decode(&self.site.get());
        let warehouse: Site = decode(&Warehouse::at("warehouse", "1").collect(amount));
        let place = [warehouse.name, district.name].join("    ");
        let customer = decode(&Customer::at("customer", &customer_id(number)).pay(amount, &place));
        let date = commutant::now();
        Ok(Json(Paid { date, warehouse: warehouse.address, district: district.address, number, customer }))
    }

    /// Order-Status.
    pub fn order_status(&self, Json(customer): Json<Who>) -> Result<Json<Status>> {
        let customer: Standing = decode(&Customer::at("customer", &customer_id(self.find(customer)?)).standing());
        let Some(order) = self.orders.get(customer.last_order) else { reject!("the customer has no order") };
        let lines =
            self.lines_of(customer.last_order).iter().map(|line| (line.item, line.quantity, line.amount)).collect();
        Ok(Json(Status { customer, order: decode(&order), lines }))
    }

    /// This district's part of Delivery. Returns the number of the order, or 0 if none waits.
    pub fn deliver(&mut self, carrier: u32) -> u32 {
        let number = self.next_delivery.get();
        let Some(order) = self.orders.get(number) else { return 0 };
        let order = Order { delivery: Some(Delivery { carrier, date: commutant::now() }), ..decode(&order) };
        self.next_delivery.set(number + 1);
        self.new_orders.remove(number);
        self.orders.set(number, encode(&order));
        Customer::at("customer", &customer_id(order.customer)).charge(sum(&self.lines_of(number)));
        number
    }

    /// Stock-Level: how many of the items in the latest orders have less in stock than `threshold`.
    pub fn stock_level(&self, threshold: u32) -> u32 {
        let next = self.next_order.get();
        let recent = (next.saturating_sub(RECENT_ORDERS)..next).flat_map(|order| self.lines_of(order));
        let mut items: Vec<u32> = recent.map(|line| line.item).collect();
        items.sort_unstable();
        items.dedup();
        items.iter().filter(|item| Stock::at("stock", &item.to_string()).quantity() < threshold).count() as u32
    }

    pub fn open(&mut self, Json(site): Json<Site>, tax: i64, ytd: i64) {
        self.site.set(encode(&site));
        self.tax.set(tax);
        self.ytd.set(ytd);
    }

    /// Loads the next customer.
    pub fn load_customer(&mut self, Json(customer): Json<NewCustomer>) {
        let number = self.customer_count.update(|count| *count += 1);
        let mut namesakes = self.namesakes(&customer.person.last);
        namesakes.push((customer.person.first.clone(), number));
        namesakes.sort_unstable();
        self.names.set(&customer.person.last, encode(&namesakes));
        Customer::at("customer", &customer_id(number)).open(&encode(&customer));
    }

    /// Loads the next order. The delivered ones come first.
    pub fn load_order(&mut self, Json(order): Json<Order>, Json(lines): Json<Vec<Line>>) {
        let number = self.enter(&order, &lines);
        if order.delivery.is_some() {
            self.next_delivery.set(number + 1);
        }
        Customer::at("customer", &customer_id(order.customer)).order(number);
    }

    /// Rejects unless the consistency conditions hold for this district and its customers.
    pub fn audit(&self) -> Result<Json<Totals>> {
        audit::check(self).map(Json)
    }

    /// Stores the next order, and returns its number.
    fn enter(&mut self, order: &Order, lines: &[Line]) -> u32 {
        let number = self.next_order.update(|next| *next += 1) - 1;
        self.orders.set(number, encode(order));
        self.lines.set(number, encode(&lines));
        if order.delivery.is_none() {
            self.new_orders.set(number, true);
        }
        number
    }

    fn lines_of(&self, order: u32) -> Vec<Line> {
        self.lines.get(order).map_or_else(Vec::new, |lines| decode(&lines))
    }

    fn namesakes(&self, last: &str) -> Vec<(String, u32)> {
        self.names.get(last).map_or_else(Vec::new, |list| decode(&list))
    }

    /// Of several customers with one last name, it chooses the middle one by first name.
    fn find(&self, customer: Who) -> Result<u32> {
        match customer {
            Who::Number(number) => Ok(number),
            Who::LastName(last) => {
                let namesakes = self.namesakes(&last);
                ensure!(!namesakes.is_empty(), "no customer is called {last}");
                Ok(namesakes[(namesakes.len() - 1) / 2].1)
            }
        }
    }
}

fn customer_id(number: u32) -> String {
    format!("{}-{number}", commutant::id())
}

fn sum(lines: &[Line]) -> i64 {
    lines.iter().map(|line| line.amount).sum()
}
