//! TPC-C on Commutant.

use super::data::{DISTRICTS, Data, Scale, Site};
use super::mix::{Input, Who};
use super::{Shop, Totals};
use crate::bench::{Bench, root};
use crate::load::{self, Shape};
use crate::systems::Commutant;
use crate::wire::socket::Packed::{self, I64, Json, U32};
use crate::wire::socket::{call, result, results, transact};
use anyhow::{Context, Result, ensure};
use commutant::Control;
use serde::Serialize;

const DISTRICT_IDS: [&[u8]; DISTRICTS as usize] = [b"1", b"2", b"3", b"4", b"5", b"6", b"7", b"8", b"9", b"10"];
const ROWS_PER_REQUEST: usize = 100;

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the data has no maps")
}

pub fn start(bench: &Bench, control: Control, data: &Data) -> Result<Commutant> {
    // As much memory as PostgreSQL has, and time for the audit.
    let server = Commutant::start(bench, control, &["--cache-size=1GiB", "--op-timeout=100s"])?;
    for ty in ["warehouse", "catalog", "stock", "customer", "district"] {
        server.deploy(ty, &bench.build(&root().join("examples/tpcc").join(ty))?)?;
    }
    let ytd = data.scale.district_ytd();
    let open = |ty: &str, id: u32, site: &Site, ytd: i64| {
        server.request("POST", &format!("/v1/objects/{ty}/{id}/open"), &json(&(site, site.tax, ytd))).map(drop)
    };
    open("warehouse", 1, &data.warehouse, ytd * i64::from(DISTRICTS))?;
    (1..).zip(&data.districts).try_for_each(|(id, district)| open("district", id, &district.site, ytd))?;

    load_rows(&server, Shape(4, 2), data.items.len(), |index, out| {
        let (number, (item, stock)) = (index as u32 + 1, &data.items[index]);
        call(out, "catalog", b"1", "list", &[U32(number), Json(&json(item))]);
        let [info, notes] = [&stock.district_info, &stock.data].map(|text| Packed::String(text.as_bytes()));
        call(out, "stock", number.to_string().as_bytes(), "open", &[U32(stock.quantity), info, notes]);
    })?;
    // A district numbers its customers and orders as they come, so these go one request at a time.
    for (id, district) in DISTRICT_IDS.into_iter().zip(&data.districts) {
        load_rows(&server, Shape(1, 1), district.customers.len(), |index, out| {
            call(out, "district", id, "load_customer", &[Json(&json(&district.customers[index]))]);
        })?;
        load_rows(&server, Shape(1, 1), district.orders.len(), |index, out| {
            let (order, lines) = &district.orders[index];
            call(out, "district", id, "load_order", &[Json(&json(order)), Json(&json(lines))]);
        })?;
    }
    Ok(server)
}

fn load_rows(server: &Commutant, shape: Shape, rows: usize, write: impl Fn(usize, &mut Vec<u8>)) -> Result<()> {
    let request = |&first: &usize, id, out: &mut Vec<u8>| {
        transact(out, id, |out| (first..rows).take(ROWS_PER_REQUEST).for_each(|row| write(row, out)));
    };
    load::for_each(server, shape, (0..rows).step_by(ROWS_PER_REQUEST), request, |_, _| Ok(()))
}

fn who(customer: &Who) -> Vec<u8> {
    match customer {
        Who::Number(number) => json(number),
        Who::LastName(name) => json(name),
    }
}

impl Shop for Commutant {
    fn encode(input: &Input, id: u64, out: &mut Vec<u8>) {
        transact(out, id, |out| {
            let mut ask = |district: u32, op, args: &[Packed<'_>]| {
                call(out, "district", DISTRICT_IDS[district as usize - 1], op, args);
            };
            match input {
                Input::NewOrder { district, customer, lines, .. } => {
                    ask(*district, "new_order", &[U32(*customer), Json(&json(lines))]);
                }
                Input::Payment { district, customer, amount } => {
                    ask(*district, "payment", &[Json(&who(customer)), I64(*amount)]);
                }
                Input::OrderStatus { district, customer } => ask(*district, "order_status", &[Json(&who(customer))]),
                Input::Delivery { carrier } => (1..=DISTRICTS).for_each(|each| ask(each, "deliver", &[U32(*carrier)])),
                Input::StockLevel { district, threshold } => ask(*district, "stock_level", &[U32(*threshold)]),
            }
        });
    }

    fn figure(input: &Input, body: &[u8]) -> Result<i64> {
        let pointer = match input {
            Input::NewOrder { .. } => "/total",
            Input::Payment { .. } => "/customer/balance",
            Input::OrderStatus { .. } => "/customer/last_order",
            Input::Delivery { .. } => return results(body).map(|order| Ok(order?.integer()?.min(1))).sum(),
            Input::StockLevel { .. } => return result(body)?.integer(),
        };
        number(&result(body)?.json()?, pointer)
    }

    fn audit(&self, scale: Scale) -> Result<Totals> {
        let mut totals = Totals { paid: 0, orders: 0, undelivered: 0, sold: 0 };
        let audit = |district: &&[u8], id, out: &mut Vec<u8>| {
            transact(out, id, |out| call(out, "district", district, "audit", &[]));
        };
        load::for_each(self, Shape(2, 1), DISTRICT_IDS, audit, |_, body| {
            let found = result(body)?.json()?;
            totals.paid += number(&found, "/ytd")?;
            totals.orders += number(&found, "/orders")?;
            totals.undelivered += number(&found, "/undelivered")?;
            Ok(())
        })?;
        ensure!(self.get("warehouse", "1", "ytd")? == totals.paid, "condition 1 fails");

        let sold = |&first: &u32, id, out: &mut Vec<u8>| {
            let range = [U32(first), U32(scale.items.min(first + ROWS_PER_REQUEST as u32 - 1))];
            transact(out, id, |out| call(out, "warehouse", b"1", "sold", &range));
        };
        load::for_each(self, Shape(2, 4), (1..=scale.items).step_by(ROWS_PER_REQUEST), sold, |_, body| {
            totals.sold += result(body)?.integer()?;
            Ok(())
        })?;
        Ok(totals)
    }
}

fn number(answer: &serde_json::Value, pointer: &str) -> Result<i64> {
    answer.pointer(pointer).and_then(serde_json::Value::as_i64).with_context(|| format!("{pointer} is not in {answer}"))
}
