//! Modules `commutant` and `host`.

use super::{ABSENT, Answer, Host};
use crate::model::{ErrorCode, Halt, Result, limits};
use crate::sandbox::instance::Progress;
use crate::sandbox::{Target, fault, init};
use commutant_analyzer::Value;
use smallvec::SmallVec;

pub(super) fn function(name: &str) -> Option<fn(&mut Host) -> Answer> {
    Some(match name {
        "arg" => |host| {
            let (index, pointer) = host.span();
            arg(host.link.args(), index)?.with_bytes(|bytes| host.memory.write(pointer, bytes))?;
            Ok(0)
        },
        "arg_len" => |host| {
            let index = host.u32();
            Ok(arg(host.link.args(), index)?.byte_len() as u64)
        },
        "result" => result,
        "reject" => |host| fail(host, ErrorCode::Rejected),
        "panic" => |host| fail(host, ErrorCode::Trapped),
        "log" => |host| {
            let span = host.span();
            host.call.output.line(host.link.world(), host.memory.read(span)?);
            Ok(0)
        },
        "id" => |host| {
            host.call.entry.ok_or_else(|| init::no_object("`id`"))?;
            let id = SmallVec::<[u8; 64]>::from_slice(host.link.world().id().as_bytes());
            host.answer(&id)
        },
        "op" => |host| {
            let source = host.source;
            host.answer(host.call.entry.map_or("", |entry| &source.entries[entry].name).as_bytes())
        },
        "caller" => |host| {
            let caller = SmallVec::<[u8; 64]>::from_slice(host.link.world().caller()?.as_bytes());
            host.answer(&caller)
        },
        "now" => |host| Ok(host.link.world().now()? as u64),
        "call_time" => |host| Ok(host.link.world().call_time()? as u64),
        "random" => |host| {
            let span = host.span();
            host.link.world().random(host.memory.for_random(span)?)?;
            Ok(0)
        },
        "call" => call,
        "schedule" => |host| {
            let (at, span) = (host.i64(), host.span());
            let list = list_with_names(host, span, 4, "a timer's name, a type, an id and an operation")?;
            host.link.world().set_timer(list[0].as_str().unwrap_or_default(), Some((at, target(&list[1..]))))?;
            Ok(0)
        },
        "cancel" => |host| {
            let span = host.span();
            host.link.world().set_timer(host.memory.text("a timer's name", span)?, None)?;
            Ok(0)
        },
        "old" => |host| {
            let span = host.span();
            let found = host.link.world().old(host.memory.text("a field's name", span)?)?;
            found.map_or(Ok(ABSENT), |list| host.answer(&list))
        },
        "take" => |host| {
            let pointer = host.u32();
            host.memory.write(pointer, &host.call.answer)?;
            Ok(0)
        },
        _ => return None,
    })
}

fn arg(args: &[Value], index: u32) -> Result<&Value> {
    args.get(index as usize).ok_or_else(|| fault::trap(format_args!("there is no parameter {index}")))
}

fn result(host: &mut Host) -> Answer {
    let span = host.span();
    let entry = host.call.entry.map(|entry| &host.source.entries[entry]);
    let expected = entry.and_then(|entry| entry.results.iter().find(|ty| entry.raw || ty.width().is_none()));
    let Some(&ty) = expected else {
        return Err(
            fault::trap("`result` was called, but the manifest declares no result that is passed as bytes").into()
        );
    };
    host.call.result = Some(host.memory.value("the result", ty, span, limits::VALUE_BYTES)?);
    Ok(0)
}

fn fail(host: &mut Host, code: ErrorCode) -> Answer {
    let span = host.span();
    Err(crate::model::Error::new(code, fault::message(host.memory.read(span)?)).into())
}

fn call(host: &mut Host) -> Answer {
    let span = host.span();
    if let Some(results) = host.reply.take() {
        return host.answer_list(&results);
    }
    let list = list_with_names(host, span, 3, "a type, an id and an operation")?;
    if !host.has_fiber {
        let results = host.link.world().call_in_place(target(&list))?;
        return host.answer_list(&results);
    }
    host.link.report(Progress::Call(list));
    Err(Halt::Wait)
}

/// A function that the application granted.
pub(super) fn granted(host: &mut Host, function: usize) -> Answer {
    let span = host.span();
    let results = host.link.world().host(function, &host.memory.list(span)?)?;
    host.answer_list(&results)
}

/// Reads a packed list that starts with `count` strings.
fn list_with_names(host: &Host, span: (u32, u32), count: usize, names: &str) -> Result<Vec<Value>> {
    let list = host.memory.list(span)?;
    if list.iter().take(count).filter_map(Value::as_str).count() < count {
        return Err(fault::trap(format_args!("the packed list must start with {names}, as strings")));
    }
    Ok(list)
}

/// The call that a list from [`list_with_names`] describes.
pub(in crate::sandbox) fn target(list: &[Value]) -> Target<'_> {
    let [ty, id, op] = [0, 1, 2].map(|index| list[index].as_str().unwrap_or_default());
    Target { ty, id, op, args: &list[3..] }
}
