//! The consistency conditions of TPC-C's clause 3.3.2, by their numbers there.
//!
//! The caller checks the first, that the warehouse's `ytd` is the sum of the districts'. With the ninth, that gives the
//! eighth. The fourth follows from the sixth, and the seventh holds because an order keeps its carrier and date as one.

use crate::{Customer, District, customer_id, sum};
use commutant::prelude::*;
use schema::{Books, Line, Order, Totals, decode};

pub(crate) fn check(district: &District) -> Result<Totals> {
    let (orders, next_delivery) = (district.next_order.get() - 1, district.next_delivery.get());
    let waiting: Vec<u32> = district.new_orders.iter().map(|(number, _)| number).collect();
    let newest = district.orders.last().map_or(0, |(number, _)| number);
    ensure!(newest == orders && waiting.last().is_none_or(|&last| last == orders), "condition 2 fails");
    ensure!(waiting.iter().copied().eq(next_delivery..=orders), "condition 3 fails");
    ensure!([district.orders.len(), district.lines.len()] == [u64::from(orders); 2], "condition 11 fails");

    let mut delivered = vec![0; district.customer_count.get() as usize];
    for ((number, order), (of, lines)) in district.orders.iter().zip(district.lines.iter()) {
        let (order, lines): (Order, Vec<Line>) = (decode(&order), decode(&lines));
        ensure!(order.delivery.is_none() == (number >= next_delivery), "condition 5 fails for order {number}");
        ensure!(of == number && lines.len() == order.line_count as usize, "condition 6 fails for order {number}");
        if order.delivery.is_some() {
            delivered[order.customer as usize - 1] += sum(&lines);
        }
    }

    let mut paid = 0;
    for (number, delivered) in (1..).zip(delivered) {
        let books: Books = decode(&Customer::at("customer", &customer_id(number)).books());
        ensure!(books.balance == delivered - books.history, "condition 10 fails for customer {number}");
        ensure!(books.balance + books.ytd_payment == delivered, "condition 12 fails for customer {number}");
        paid += books.history;
    }
    ensure!(district.ytd.get() == paid, "condition 9 fails");
    Ok(Totals { ytd: paid, orders, undelivered: waiting.len() as u32 })
}
