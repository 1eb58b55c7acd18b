//! A warehouse with a map of stock. Each item has a lock of its own, so orders for different items run at once, and
//! deliveries, which only add, do not wait for each other at all.
//!
//! ```sh
//! commutant deploy warehouse examples/inventory
//! commutant call warehouse north deliver bolts 500
//! commutant call warehouse north order '[{"item": "bolts", "quantity": 20}]'
//! commutant call warehouse north list '' 10
//! ```

use commutant::prelude::*;
use serde::{Deserialize, Serialize};

#[commutant::object]
pub struct Warehouse {
    stock: Map<String, u64>,
    shipped: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Line {
    item: String,
    quantity: u64,
}

#[commutant::operations]
impl Warehouse {
    pub fn deliver(&mut self, item: &str, quantity: u32) -> Result {
        ensure!(!item.is_empty() && quantity > 0, "a delivery needs an item and a quantity");
        self.stock.add(item, quantity.into());
        Ok(())
    }

    /// Ships every line, or none.
    pub fn order(&mut self, Json(lines): Json<Vec<Line>>) -> Result {
        for Line { item, quantity } in lines {
            let have = self.level(&item);
            match have.checked_sub(quantity) {
                None => reject!("only {have} of {item} in stock"),
                Some(0) => self.stock.remove(item),
                Some(left) => self.stock.set(item, left),
            }
            self.shipped.add(quantity.try_into()?);
        }
        Ok(())
    }

    pub fn level(&self, item: &str) -> u64 {
        self.stock.get(item).unwrap_or(0)
    }

    /// A page of the stock, in order, starting at the item `from`.
    pub fn list(&self, from: &str, most: u32) -> Json<Vec<Line>> {
        Json(self.stock.range(from..).limit(most as usize).map(|(item, quantity)| Line { item, quantity }).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use commutant::testing::{Failure, Space};

    fn lines(wanted: &[(&str, u64)]) -> Json<Vec<Line>> {
        Json(wanted.iter().map(|&(item, quantity)| Line { item: item.into(), quantity }).collect())
    }

    #[test]
    fn an_order_ships_whole_or_not_at_all() {
        let warehouses = Space::new().deploy::<Warehouse>("warehouse");
        let north = warehouses.at("north");
        north.deliver("bolts", 5).unwrap();
        north.deliver("nuts", 2).unwrap();
        let too_many = north.order(lines(&[("bolts", 1), ("nuts", 3)]));
        assert_eq!(too_many, Err(Failure::rejected("only 2 of nuts in stock")));
        north.order(lines(&[("bolts", 1), ("nuts", 2)])).unwrap();
        assert_eq!(north.list("", 10), Ok(lines(&[("bolts", 4)])));
    }
}
