//! TPC-C, on `examples/tpcc` and on `peers/tpcc.sql`.
//!
//! Every system gets the same data and the same sequence of inputs. The first few run one at a time, and all systems
//! must give the same answers to them, which shows that they run the same application. After the measured run the
//! consistency conditions must hold, and the totals must be those that the replies add up to.

mod data;
mod mix;
mod objects;
mod tables;

use crate::bench::Bench;
use crate::case::{Case, Metric, OURS, Sample};
use crate::load::{self, Script, Server, Shape, Shapes};
use crate::wire::Reply;
use anyhow::{Result, bail, ensure};
use commutant::Control;
use data::{DISTRICTS, Data, Scale};
use mix::{Input, Mix};
use std::cell::OnceCell;
use std::marker::PhantomData;
use std::rc::Rc;

const SECONDS: f64 = 4.0;
const COMPARED: usize = 300;
const FOR_COMMUTANT: &[Shape] = &[Shape(2, 64), Shape(10, 8), Shape(64, 4)];
const FOR_POSTGRES: &[Shape] = &[Shape(2, 8), Shape(4, 8), Shape(10, 8), Shape(32, 1)];

trait Shop: Server {
    fn encode(input: &Input, id: u64, out: &mut Vec<u8>);

    /// The order's total, the new balance, the last order's number, the orders delivered, or the items that are low.
    fn figure(input: &Input, body: &[u8]) -> Result<i64>;

    /// Checks the consistency conditions.
    fn audit(&self, scale: Scale) -> Result<Totals>;
}

#[derive(Debug, PartialEq)]
struct Totals {
    paid: i64,
    orders: i64,
    undelivered: i64,
    sold: i64,
}

/// What the systems share.
#[derive(Default)]
struct Common {
    data: OnceCell<Data>,
    answers: OnceCell<Vec<i64>>,
}

pub fn tpcc() -> Case {
    let common = Rc::new(Common::default());
    let make = |control| run(&common, FOR_COMMUTANT, move |bench, data| objects::start(bench, control, data));
    Case::new("tpcc")
        .rules(&[Control::Dynamic, Control::Recoverable, Control::Static, Control::Object], make)
        .system("postgresql", run(&common, FOR_POSTGRES, |_, data| tables::start(data)))
        .claim(OURS, Metric::Rate, &["postgresql"], 10.0)
        .gain(Control::Static, Metric::Rate, Control::Object, None)
        .gain(Control::Dynamic, Metric::Rate, Control::Object, None)
        .gain(Control::Recoverable, Metric::Rate, Control::Object, None)
        .gain(Control::Recoverable, Metric::Rate, Control::Dynamic, None)
}

fn run<S: Shop, F: Fn(&Bench, &Data) -> Result<S>>(
    common: &Rc<Common>,
    shapes: &'static [Shape],
    start: F,
) -> impl Fn(&Bench) -> Result<Sample> + use<S, F> {
    let (common, shapes) = (common.clone(), Shapes::new(shapes));
    move |bench| {
        let scale = bench.size(Scale { items: 100_000, customers: 3000 }, Scale { items: 1000, customers: 30 });
        let data = common.data.get_or_init(|| Data::new(scale));
        let shop = start(bench, data)?;

        let mut terminals = Terminals::<S>::new(data);
        load::finish(&shop, Shape(1, 1), &mut terminals)?;
        let answers = terminals.answers.take().unwrap_or_default();
        let expected = common.answers.get_or_init(|| answers.clone());
        if let Some((number, pair)) = answers.iter().zip(expected).enumerate().find(|(_, (a, b))| a != b) {
            bail!("this system and the first differ in their answers to transaction {number}: {pair:?}");
        }

        let sample = shapes.measure(bench, &shop, SECONDS, &mut terminals)?;
        let (found, expected) = (shop.audit(scale)?, terminals.totals);
        ensure!(found == expected, "the data has {found:?}, but the replies make it {expected:?}");
        Ok(sample)
    }
}

struct Terminals<S> {
    mix: Mix,
    totals: Totals,
    /// While this is there, it collects the answers, and the script ends after [`COMPARED`] of them.
    answers: Option<Vec<i64>>,
    shop: PhantomData<S>,
}

impl<S> Terminals<S> {
    fn new(data: &Data) -> Self {
        let orders = || data.districts.iter().flat_map(|district| &district.orders);
        let undelivered = orders().filter(|(order, _)| order.delivery.is_none()).count() as i64;
        let paid = data.scale.district_ytd() * i64::from(DISTRICTS);
        let totals = Totals { paid, orders: orders().count() as i64, undelivered, sold: 0 };
        Terminals { mix: Mix::new(data.scale), totals, answers: Some(Vec::new()), shop: PhantomData }
    }
}

impl<S: Shop> Script for Terminals<S> {
    type Ticket = Input;

    fn request(&mut self, id: u64, out: &mut Vec<u8>) -> Option<Input> {
        if self.answers.as_ref().is_some_and(|answers| answers.len() == COMPARED) {
            return None;
        }
        let input = self.mix.draw();
        S::encode(&input, id, out);
        Some(input)
    }

    fn reply(&mut self, input: Input, reply: Reply<'_>) -> Result<()> {
        if let Input::NewOrder { rolls_back: true, .. } = input {
            return reply.failure("item number is not valid");
        }
        let body = reply.success()?;
        match &input {
            Input::NewOrder { lines, .. } => {
                self.totals.orders += 1;
                self.totals.undelivered += 1;
                self.totals.sold += lines.iter().map(|&(_, quantity)| i64::from(quantity)).sum::<i64>();
            }
            Input::Payment { amount, .. } => self.totals.paid += amount,
            Input::Delivery { .. } => self.totals.undelivered -= S::figure(&input, body)?,
            Input::OrderStatus { .. } | Input::StockLevel { .. } => {}
        }
        if let Some(answers) = &mut self.answers {
            answers.push(S::figure(&input, body)?);
        }
        Ok(())
    }
}
