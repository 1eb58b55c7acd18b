//! One lot of an auction, on which any number of people bid and look at once.
//!
//! A field for the highest bid would make each bid wait for the one before. Here a bid writes only its own key of a map
//! that is ordered by amount, and the counters are only added to. So bids and views commute, and the winner is simply
//! the map's last entry when a timer closes the sale.

use commutant::prelude::*;
use serde::{Deserialize, Serialize};

#[commutant::object]
pub struct Lot {
    title: String,
    /// The lowest bid that is accepted.
    reserve: u64,
    /// In microseconds since 1970.
    closes_at: i64,
    closed: bool,
    /// By amount.
    bids: Map<u64, Json<Bid>>,
    views: u64,
    winner: String,
    price: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Bid {
    bidder: String,
    at: i64,
}

#[commutant::operations]
impl Lot {
    pub fn open(&mut self, title: &str, reserve: u64, closes_at: i64) -> Result {
        ensure!(self.closes_at.get() == 0, "this lot has been opened before");
        self.title.set(title);
        self.reserve.set(reserve);
        self.close_at(closes_at)
    }

    /// Moves the end of the sale. The new timer replaces the old one, since it has the same name.
    pub fn close_at(&mut self, at: i64) -> Result {
        ensure!(!self.closed.get(), "the sale is over");
        ensure!(at > 0, "the time must be after 1970");
        self.closes_at.set(at);
        self.schedule("hammer", at).close();
        Ok(())
    }

    /// Two bids meet only if they name the same amount, and then the first keeps it.
    pub fn bid(&mut self, bidder: &str, amount: u64) -> Result {
        // With `now`, a client could open a transaction before the deadline, and bid in it afterwards.
        let (at, reserve) = (commutant::call_time(), self.reserve.get());
        ensure!(!self.closed.get() && at < self.closes_at.get(), "the sale is over");
        ensure!((1..=40).contains(&bidder.trim().chars().count()), "a name has 1 to 40 characters");
        ensure!(amount >= reserve, "bids start at {reserve}");
        ensure!(!self.bids.contains(amount), "someone has already bid {amount}");
        self.bids.set(amount, Json(Bid { bidder: bidder.trim().into(), at }));
        Ok(())
    }

    pub fn view(&mut self) {
        self.views.add(1);
    }

    pub fn close(&mut self) {
        self.closed.set(true);
        if let Some((amount, Json(bid))) = self.bids.last() {
            commutant::log!("sold to {} for {amount}", bid.bidder);
            self.winner.set(bid.bidder);
            self.price.set(amount);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use commutant::testing::{Failure, Space};

    #[test]
    fn the_timer_sells_to_the_highest_bid() {
        let space = Space::new();
        let lots = space.deploy::<Lot>("lot");
        let end = i64::MAX / 2;
        lots.at("vase").open("A vase", 10, end).unwrap();
        assert_eq!(lots.at("vase").bid("north", 9), Err(Failure::rejected("bids start at 10")));
        lots.at("vase").bid("north", 30).unwrap();
        lots.at("vase").bid("south", 20).unwrap();
        assert_eq!(lots.at("vase").bid("south", 30), Err(Failure::rejected("someone has already bid 30")));
        space.advance_to(end).unwrap();
        assert_eq!(lots.at("vase").bid("south", 40), Err(Failure::rejected("the sale is over")));
        assert_eq!(lots.with("vase", |lot| (lot.winner.get(), lot.price.get())), ("north".into(), 30));
    }

    #[test]
    fn a_bid_is_late_even_if_its_transaction_began_in_time() {
        let space = Space::new();
        let lots = space.deploy::<Lot>("lot");
        lots.at("vase").open("A vase", 10, 100).unwrap();
        space.set_call_delay(99);
        lots.at("vase").bid("north", 20).unwrap();
        space.set_call_delay(100);
        assert_eq!(lots.at("vase").bid("south", 30), Err(Failure::rejected("the sale is over")));
    }
}
