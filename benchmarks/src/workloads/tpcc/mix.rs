//! The inputs of the five transactions, in the standard mix: 45% New-Order, 43% Payment, and 4% of each other.

use super::data::{DISTRICTS, Scale, last_name, non_uniform};
use fastrand::Rng;

pub enum Who {
    Number(u32),
    LastName(String),
}

pub enum Input {
    /// The lines are pairs of an item and a quantity, in order. In one that rolls back, the last item is unknown.
    NewOrder {
        district: u32,
        customer: u32,
        lines: Vec<(u32, u32)>,
        rolls_back: bool,
    },
    Payment {
        district: u32,
        customer: Who,
        amount: i64,
    },
    OrderStatus {
        district: u32,
        customer: Who,
    },
    Delivery {
        carrier: u32,
    },
    StockLevel {
        district: u32,
        threshold: u32,
    },
}

pub struct Mix {
    random: Rng,
    scale: Scale,
}

impl Mix {
    pub fn new(scale: Scale) -> Mix {
        Mix { random: Rng::with_seed(2), scale }
    }

    pub fn draw(&mut self) -> Input {
        let district = self.random.u32(1..=DISTRICTS);
        match self.random.u32(..100) {
            ..45 => self.new_order(district),
            45..88 => Input::Payment { district, customer: self.who(), amount: self.random.i64(100..=500_000) },
            88..92 => Input::OrderStatus { district, customer: self.who() },
            92..96 => Input::Delivery { carrier: self.random.u32(1..=10) },
            96.. => Input::StockLevel { district, threshold: self.random.u32(10..=20) },
        }
    }

    fn new_order(&mut self, district: u32) -> Input {
        let (random, items) = (&mut self.random, self.scale.items);
        let (count, rolls_back) = (random.usize(5..=15), random.u32(..100) == 0);
        let line = |_| (1 + non_uniform(random, 8191, 7911, items), random.u32(1..=10));
        let mut lines: Vec<_> = (0..count).map(line).collect();
        if rolls_back {
            lines[count - 1].0 = items + 1;
        }
        lines.sort_unstable();
        Input::NewOrder { district, customer: self.customer(), lines, rolls_back }
    }

    fn customer(&mut self) -> u32 {
        1 + non_uniform(&mut self.random, 1023, 259, self.scale.customers)
    }

    fn who(&mut self) -> Who {
        if self.random.u32(..100) < 60 {
            // The constant differs from that of the load by 66, as clause 2.1.6.1 allows.
            Who::LastName(last_name(non_uniform(&mut self.random, 255, 223, self.scale.last_names())))
        } else {
            Who::Number(self.customer())
        }
    }
}
