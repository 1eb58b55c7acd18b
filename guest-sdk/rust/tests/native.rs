//! The SDK as a type's own unit tests see it.

use commutant::Call;
use commutant::prelude::*;
use commutant::testing::{Failure, Space};
use serde::{Deserialize, Serialize};

type Cents = i64;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Address {
    lines: Vec<String>,
}

#[commutant::object]
pub struct Till {
    #[field(default = 10, was = "float")]
    cash: Cents,
    sales: u32,
    address: Json<Address>,
    prices: Map<i32, Cents>,
    depots: Map<String, Json<Address>>,
}

commutant::host! {
    fn tax(amount: i64, region: &str) -> i64;
}

#[commutant::operations]
impl Till {
    pub fn take(&mut self, amount: Cents) -> Result<Cents> {
        self.sales.add(1);
        ensure!(amount != 13, "{amount} is unlucky");
        Ok(self.cash.update(|cash| *cash += amount))
    }

    pub fn pass(&mut self, to: &str, amount: Cents) -> Cents {
        self.cash.add(-amount);
        self.peer(to).take(amount)
    }

    pub fn relocate(&mut self, to: Json<Address>) -> Json<Address> {
        self.address.replace(to)
    }

    pub fn break_down(&mut self) {
        self.cash.set(0);
        panic!("out of {}", "paper");
    }

    pub fn receipt(&self) -> String {
        commutant::log!("printed at {}", commutant::now());
        format!("{} for {}: {}", commutant::id(), commutant::caller(), tax(self.cash.get(), "north"))
    }

    #[invariant]
    fn in_credit(&self) -> bool {
        self.cash.get() >= 0
    }

    #[migration]
    fn upgrade(&mut self) -> Result {
        for (item, price) in commutant::old_map::<i32, String>("labels").unwrap_or_default() {
            self.prices.set(item, price.parse::<Cents>()?);
        }
        Ok(())
    }
}

#[commutant::object]
pub struct OldTill {
    float: i64,
    labels: Map<i32, String>,
}

#[commutant::operations]
impl OldTill {}

#[commutant::interface]
trait Narrow {
    fn take(&self, amount: i32) -> u32;
}

#[test]
fn a_rejection_in_another_object_undoes_both() {
    let tills = Space::new().deploy::<Till>("till");
    assert_eq!(tills.at("a").take(10), Ok(20));
    assert_eq!(tills.at("a").pass("b", 13), Err(Failure::rejected("13 is unlucky")));
    assert_eq!(tills.with("b", |till| till.sales.get()), 0);
    assert_eq!(tills.at("a").pass("b", 20), Ok(30));
    assert_eq!(tills.with("a", |till| till.cash.get()), 0);
}

#[test]
fn a_call_into_a_running_object_is_rejected() {
    let tills = Space::new().deploy::<Till>("till");
    let message = r#"reentrant call of take: till "a" is in the middle of a call"#;
    assert_eq!(tills.at("a").pass("a", 1), Err(Failure::rejected(message)));
}

#[test]
fn ensure_is_an_expression() {
    let check = |limit: Option<i64>| -> Result {
        match limit {
            Some(limit) => ensure!(limit > 0, "{limit} is too low"),
            None => reject!("no limit"),
        }
        Ok(())
    };
    assert_eq!([1, 0].map(|limit| check(Some(limit)).is_ok()), [true, false]);
}

#[test]
fn an_invariant_rejects_by_name() {
    let tills = Space::new().deploy::<Till>("till");
    assert_eq!(tills.at("a").pass("b", 11), Err(Failure::rejected("invariant `in_credit` does not hold")));
    assert_eq!(tills.with("b", |till| till.cash.get()), 10);
}

#[test]
fn a_panic_is_a_trap_with_its_text() {
    let tills = Space::new().deploy::<Till>("till");
    assert_eq!(tills.at("a").break_down(), Err(Failure::Trapped("out of paper".into())));
    assert_eq!(tills.with("a", |till| till.cash.get()), 10);
}

#[test]
fn an_add_never_wraps() {
    let tills = Space::new().deploy::<Till>("till");
    tills.with("a", |till| till.sales.set(u32::MAX));
    assert_eq!(tills.at("a").take(1), Err(Failure::rejected("adding 1 to field `sales` overflows u32")));
}

#[test]
fn json_starts_at_its_default_and_round_trips() {
    let tills = Space::new().deploy::<Till>("till");
    let dock = || Json(Address { lines: vec!["Dock \"9\"".repeat(100)] });
    assert_eq!(tills.at("a").relocate(dock()), Ok(Json(Address::default())));
    assert_eq!(tills.with("a", |till| till.address.get()), dock());
    tills.with("a", |till| {
        till.depots.set("east", dock());
        assert_eq!(till.depots.range("e".."f").collect::<Vec<_>>(), [("east".to_owned(), dock())]);
        assert_eq!(till.depots.get("west"), None);
    });
}

#[test]
fn ranges_cross_pages_in_both_directions() {
    Space::new().deploy::<Till>("till").with("a", |till| {
        (-700..700).for_each(|key| till.prices.add(key, i64::from(key) * 2));
        till.prices.remove(699);
        assert_eq!(till.prices.len(), 1399);
        assert!(till.prices.iter().eq((-700..699).map(|key| (key, i64::from(key) * 2))));
        assert!(till.prices.range(-50..=50).reverse().map(|entry| entry.0).eq((-50..=50).rev()));
        assert!(till.prices.range(-32..0).map(|entry| entry.0).eq(-32..0));
        assert!(till.prices.range(-600..).limit(513).map(|entry| entry.0).eq(-600..-87));
        assert_eq!(till.prices.iter().limit(0).count(), 0);
        assert_eq!((till.prices.first(), till.prices.last()), (Some((-700, -1400)), Some((698, 1396))));
    });
}

#[test]
fn calls_convert_integers_that_fit() {
    let tills = Space::new().deploy::<Till>("till");
    assert_eq!(tills.with("a", |_| Narrow::at("till", "b").take(5)), 15);
    assert_eq!(tills.with("a", |_| Call::new("", "b", "take").arg(1_u64).invoke::<f64>()), 16.0);
}

#[test]
fn timers_fire_once_unless_replaced_or_cancelled() {
    let space = Space::new();
    let tills = space.deploy::<Till>("till");
    tills.with("a", |till| {
        till.schedule("tip", 5).take(100);
        till.schedule("tip", 10).take(1);
        till.schedule("never", 10).take(1000);
        till.peer("b").schedule("gift", 20).take(2);
        commutant::cancel("never");
    });
    let cash = || ["a", "b"].map(|id| tills.with(id, |till| till.cash.get()));
    for (time, expected) in [(9, [10, 10]), (10, [11, 10]), (99, [11, 12])] {
        space.advance_to(time).unwrap();
        assert_eq!(cash(), expected);
    }
}

#[test]
fn a_delay_moves_only_the_time_of_the_call() {
    let space = Space::new();
    let tills = space.deploy::<Till>("till");
    let times = || tills.with("a", |_| (commutant::now(), commutant::call_time()));
    space.advance_to(7).unwrap();
    assert_eq!(times(), (7, 7));
    space.set_call_delay(3);
    assert_eq!(times(), (7, 10));
}

#[test]
fn the_context_comes_from_the_space() {
    let space = Space::new();
    space.set_caller("clerk");
    space.advance_to(7).unwrap();
    space.grant("tax", |arguments| arguments.take::<i64>() + arguments.take::<String>().len() as i64);
    assert_eq!(space.deploy::<Till>("till").at("a").receipt().unwrap(), "a for clerk: 15");
    assert_eq!(space.log(), ["printed at 7"]);
}

#[test]
fn a_deploy_renames_and_migrates_or_changes_nothing() {
    let space = Space::new();
    let old = space.deploy::<OldTill>("till");
    old.with("a", |till| {
        till.float.set(77);
        till.labels.set(1, "free");
    });
    assert_eq!(space.try_deploy::<Till>("till").err(), Some(Failure::rejected("invalid digit found in string")));
    old.with("a", |till| till.labels.set(1, "250"));
    let migrated = space.deploy::<Till>("till").with("a", |till| (till.cash.get(), till.prices.get(1)));
    assert_eq!(migrated, (77, Some(250)));
}
