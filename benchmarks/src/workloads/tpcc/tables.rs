//! TPC-C on PostgreSQL.

use super::data::{
    Address, Customer, DISTRICTS, Data, Delivery, Item, Line, Order, Payment, Person, Scale, Site, Stock,
};
use super::mix::{Input, Who};
use super::{Shop, Totals};
use crate::systems::Postgres;
use crate::wire::postgres::{array, execute, first_column};
use anyhow::{Result, bail};
use std::collections::BTreeMap;

pub fn start(data: &Data) -> Result<Postgres> {
    let mut server = Postgres::start()?;
    let mut script = format!("BEGIN;\n{}", include_str!("../../../peers/tpcc.sql"));
    for (table, rows) in rows(data) {
        script += &format!("COPY {table} FROM STDIN (FORMAT csv, FREEZE);\n{rows}\\.\n");
    }
    server.sql(&(script + "CALL make_indexes(); COMMIT; ANALYZE;"))?;
    server.prepare("new_order", "SELECT * FROM new_order($1, $2, $3, $4)");
    server.prepare("payment", "SELECT * FROM payment($1, $2, $3, $4)");
    server.prepare("order_status", "SELECT * FROM order_status($1, $2, $3)");
    server.prepare("delivery", "SELECT * FROM delivery($1)");
    server.prepare("stock_level", "SELECT stock_level($1, $2)");
    Ok(server)
}

/// Each table as CSV. The texts have only letters and digits.
fn rows(data: &Data) -> BTreeMap<&'static str, String> {
    let mut tables = BTreeMap::<_, String>::new();
    let mut add = |table, row: String| tables.entry(table).or_default().extend([&row, "\n"]);
    let address = |Address { street_1, street_2, city, state, zip }: &Address| {
        format!("{street_1},{street_2},{city},{state},{zip}")
    };
    let site = |site: &Site| format!("{},{},{}", site.tax, site.name, address(&site.address));
    let ytd = data.scale.district_ytd();

    add("warehouse", format!("1,{},{}", ytd * i64::from(DISTRICTS), site(&data.warehouse)));
    for (i, (Item { image, name, price, data }, Stock { quantity, district_info, data: notes })) in
        (1..).zip(&data.items)
    {
        add("item", format!("{i},{image},{price},{name},{data}"));
        add("stock", format!("{i},{quantity},0,0,{district_info},{notes}"));
    }
    for (d, district) in (1..).zip(&data.districts) {
        add("district", format!("{d},{},{ytd},{}", district.orders.len() + 1, site(&district.site)));
        for (c, Customer { person, data, payment }) in (1..).zip(&district.customers) {
            let Person { first, middle, last, phone, since, credit, credit_limit, discount, .. } = person;
            let (Payment { date, amount, data: place }, address) = (payment, address(&person.address));
            let figures = format!("{d},{c},-{amount},{amount},1,0,{since},{credit_limit},{discount}");
            add("customer", format!("{figures},{credit},{first},{middle},{last},{address},{phone},{data}"));
            add("history", format!("{d},{c},{date},{amount},{place}"));
        }
        for (o, (Order { customer, entered, line_count, delivery }, lines)) in (1..).zip(&district.orders) {
            let delivered =
                delivery.as_ref().map_or(",".into(), |Delivery { carrier, date }| format!("{date},{carrier}"));
            add("orders", format!("{d},{o},{customer},{line_count},{entered},{delivered}"));
            if delivery.is_none() {
                add("new_order", format!("{d},{o}"));
            }
            for (number, Line { item, quantity, amount, district_info }) in (1..).zip(lines) {
                add("order_line", format!("{d},{o},{number},{item},{amount},{quantity},{district_info}"));
            }
        }
    }
    tables
}

/// A number or 0, and a last name or nothing.
fn who(customer: &Who) -> ([u8; 4], &[u8]) {
    match customer {
        Who::Number(number) => (number.to_be_bytes(), b""),
        Who::LastName(name) => ([0; 4], name.as_bytes()),
    }
}

impl Shop for Postgres {
    fn encode(input: &Input, _: u64, out: &mut Vec<u8>) {
        match input {
            Input::NewOrder { district, customer, lines, .. } => {
                let (items, quantities) =
                    (array(lines.iter().map(|line| line.0)), array(lines.iter().map(|line| line.1)));
                execute(out, "new_order", &[&district.to_be_bytes(), &customer.to_be_bytes(), &items, &quantities]);
            }
            Input::Payment { district, customer, amount } => {
                let (number, name) = who(customer);
                execute(out, "payment", &[&district.to_be_bytes(), &number, name, &amount.to_be_bytes()]);
            }
            Input::OrderStatus { district, customer } => {
                let (number, name) = who(customer);
                execute(out, "order_status", &[&district.to_be_bytes(), &number, name]);
            }
            Input::Delivery { carrier } => execute(out, "delivery", &[&carrier.to_be_bytes()]),
            Input::StockLevel { district, threshold } => {
                execute(out, "stock_level", &[&district.to_be_bytes(), &threshold.to_be_bytes()]);
            }
        }
    }

    fn figure(_: &Input, body: &[u8]) -> Result<i64> {
        first_column(body)
    }

    fn audit(&self, _: Scale) -> Result<Totals> {
        match self.integers(include_str!("../../../peers/tpcc-audit.sql"))?[..] {
            [paid, orders, undelivered, sold] => Ok(Totals { paid, orders, undelivered, sold }),
            _ => bail!("the audit gave no totals"),
        }
    }
}
