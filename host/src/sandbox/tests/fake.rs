//! A world that keeps one object in memory and records what was asked of it.

use super::operation;
use crate::model::{ErrorCode, Halt, Result, Values};
use crate::sandbox::{MapRange, Program, Suspended, Target, World};
use commutant_analyzer::{Mode, Value, Vector};
use std::collections::BTreeMap;

pub const NOW: i64 = 1_800_000_000_000_000;

#[derive(Clone)]
pub struct Fake<'p> {
    program: &'p Program,
    pub fields: Vec<Value>,
    /// The entries of the one map, by their keys as text.
    pub map: BTreeMap<String, (Value, Value)>,
    pub access: Vector,
    pub log: Vec<String>,
    /// Ranges, timers and calls, as text.
    pub asked: Vec<String>,
    pub waiting: Waiting,
    pub accesses_before_waiting: usize,
    pub waits: usize,
    pub ticks_left: u32,
    /// Whether each tick asks the call to let others run.
    pub gives_way: bool,
    /// As for an invariant, there is no clock and there are no random bytes.
    pub is_pure: bool,
    is_granted: bool,
}

/// What happens when a field is touched.
#[derive(Clone, Copy, PartialEq)]
pub enum Waiting {
    Never,
    EachTime,
    Forever,
    InVain,
}

impl<'p> Fake<'p> {
    pub fn new(program: &'p Program) -> Fake<'p> {
        Fake {
            program,
            fields: program.schema().fields.iter().map(|field| field.default.clone()).collect(),
            map: BTreeMap::new(),
            access: Vector::default(),
            log: Vec::new(),
            asked: Vec::new(),
            waiting: Waiting::Never,
            accesses_before_waiting: 0,
            waits: 0,
            ticks_left: 60_000,
            gives_way: false,
            is_pure: false,
            is_granted: false,
        }
    }

    pub fn waiting(self, waiting: Waiting) -> Fake<'p> {
        Fake { waiting, ..self }
    }

    pub fn field(&self, name: &str) -> &Value {
        &self.fields[self.program.schema().fields.iter().position(|field| field.name == name).unwrap()]
    }

    fn touch(&mut self, field: usize, mode: Mode) -> Result<(), Halt> {
        if self.accesses_before_waiting > 0 {
            self.accesses_before_waiting -= 1;
        } else if self.waiting != Waiting::Never && !std::mem::take(&mut self.is_granted) {
            return Err(Halt::Wait);
        }
        self.access.insert(field, mode);
        Ok(())
    }

    fn impure(&self) -> Result<()> {
        if self.is_pure { Err(ErrorCode::Trapped.error("not in an invariant")) } else { Ok(()) }
    }
}

fn plus(value: &Value, amount: i64) -> Value {
    Value::from_integer(value.value_type(), value.as_integer().unwrap() + i128::from(amount)).unwrap()
}

impl World for Fake<'_> {
    fn get(&mut self, field: usize) -> Result<Value, Halt> {
        self.touch(field, Mode::Read)?;
        Ok(self.fields[field].clone())
    }

    fn set(&mut self, field: usize, value: &Value) -> Result<(), Halt> {
        self.touch(field, Mode::Write)?;
        assert_eq!(value.value_type(), self.fields[field].value_type());
        self.fields[field] = value.clone();
        Ok(())
    }

    fn add(&mut self, field: usize, amount: i64) -> Result<(), Halt> {
        self.touch(field, Mode::Add)?;
        self.fields[field] = plus(&self.fields[field], amount);
        Ok(())
    }

    fn map_get(&mut self, field: usize, key: &Value) -> Result<Option<Value>, Halt> {
        self.touch(field, Mode::Read)?;
        Ok(self.map.get(&key.to_string()).map(|(_, value)| value.clone()))
    }

    fn map_set(&mut self, field: usize, key: &Value, value: Option<&Value>) -> Result<(), Halt> {
        self.touch(field, Mode::Write)?;
        self.map.remove(&key.to_string());
        self.map.extend(value.map(|value| (key.to_string(), (key.clone(), value.clone()))));
        Ok(())
    }

    fn map_add(&mut self, field: usize, key: &Value, amount: i64) -> Result<(), Halt> {
        self.touch(field, Mode::Add)?;
        let (_, value) = self.map.entry(key.to_string()).or_insert((key.clone(), self.fields[field].clone()));
        *value = plus(value, amount);
        Ok(())
    }

    fn map_len(&mut self, field: usize) -> Result<u64, Halt> {
        self.touch(field, Mode::Read)?;
        Ok(self.map.len() as u64)
    }

    fn map_range(&mut self, field: usize, range: &MapRange) -> Result<Vec<(Value, Value)>, Halt> {
        self.touch(field, Mode::Read)?;
        self.asked.push(format!("{range:?}"));
        Ok(self.map.values().cloned().collect())
    }

    fn wait(&mut self) -> Suspended<'_, ()> {
        Box::pin(async {
            self.waits += 1;
            match self.waiting {
                Waiting::Forever => std::future::pending().await,
                Waiting::InVain => return Err(ErrorCode::Deadlock.error("a cycle").into()),
                _ => tokio::task::yield_now().await,
            }
            self.is_granted = true;
            Ok(())
        })
    }

    fn call<'a>(&'a mut self, target: Target<'a>) -> Suspended<'a, Values> {
        self.asked.push(format!("{target:?}"));
        let program = self.program;
        Box::pin(program.run_on_fiber(operation(program, target.op), target.args, self))
    }

    fn call_in_place(&mut self, target: Target<'_>) -> Result<Values, Halt> {
        self.asked.push(format!("{target:?}"));
        self.program.run_in_place(operation(self.program, target.op), target.args, self)
    }

    fn set_timer(&mut self, name: &str, when: Option<(i64, Target<'_>)>) -> Result<(), Halt> {
        self.asked.push(format!("{name} {when:?}"));
        Ok(())
    }

    fn old(&mut self, name: &str) -> Result<Option<Vec<u8>>, Halt> {
        Ok((name == "kept").then(|| vec![0, 1]))
    }

    /// Reverses its arguments, and panics without any.
    fn host(&mut self, _: usize, args: &[Value]) -> Result<Values, Halt> {
        assert!(!args.is_empty(), "no arguments");
        Ok(args.iter().rev().cloned().collect())
    }

    fn id(&self) -> &str {
        "the-id"
    }

    fn caller(&self) -> Result<&str> {
        Ok("the-token")
    }

    fn now(&mut self) -> Result<i64> {
        self.impure().map(|()| NOW)
    }

    fn call_time(&mut self) -> Result<i64> {
        self.impure().map(|()| NOW + 1)
    }

    fn random(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.impure().map(|()| bytes.fill(0x55))
    }

    fn log(&mut self, line: &str) {
        self.log.push(line.into());
    }

    fn tick(&mut self) -> Result<(), Halt> {
        if self.ticks_left == 0 {
            return Err(ErrorCode::LimitExceeded.error("out of time").into());
        }
        self.ticks_left -= 1;
        if self.gives_way { Err(Halt::Wait) } else { Ok(()) }
    }
}
