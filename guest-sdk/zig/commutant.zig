//! Write a Commutant type in Zig.
//!
//!     const commutant = @import("commutant");
//!
//!     pub const fields = commutant.fields(struct { balance: i64 = 0 });
//!
//!     pub fn deposit(amount: i64) i64 {
//!         fields.balance.set(fields.balance.get() + amount);
//!         return fields.balance.get();
//!     }
//!
//! Each `pub fn` of main.zig is an operation. A value is a bool, an i32, u32, i64, u64, f32 or f64, a `[]const u8`
//! (a string) or `Bytes`; any other type travels as JSON, through `std.json`.

const std = @import("std");
const abi = @import("abi.zig");
const handles = @import("handles.zig");
const values = @import("values.zig");

pub const Bytes = values.Bytes;
pub const Entry = handles.Entry;
pub const Map = handles.Map;
pub const fields = handles.fields;

/// For entry.zig, the root of the build, and not for types.
pub const _entry = struct {
    pub const exportType = @import("exports.zig").exportType;

    pub fn panic(message: []const u8, _: ?usize) noreturn {
        abi.imports.panic(abi.start(message), message.len);
    }
};

/// Its memory lasts until the call ends, and need not be freed.
pub const allocator = abi.allocator;

/// Formats into memory that lasts until the call ends.
pub const format = abi.format;

/// Refuses the call with a message, and undoes its transaction. Returning an error does the same with its name.
pub const reject = abi.reject;

/// Writes a line to the host's log. So does `std.log`.
pub fn log(comptime template: []const u8, args: anytype) void {
    const line = format(template, args);
    abi.imports.log(abi.start(line), line.len);
}

/// The object's id.
pub fn id() []const u8 {
    return abi.fetch(abi.imports.id, .{}).?;
}

/// The name of the token that made the request; empty without one.
pub fn caller() []const u8 {
    return abi.fetch(abi.imports.caller, .{}).?;
}

/// The start of the transaction, in microseconds since 1970. Check a deadline with `callTime` instead.
pub fn now() i64 {
    return abi.imports.now();
}

/// The time of the running call, in microseconds since 1970. It is never earlier than `now`.
pub fn callTime() i64 {
    return abi.imports.call_time();
}

/// Random numbers from the host.
pub const random: std.Random = .{ .ptr = undefined, .fillFn = fillAtRandom };

fn fillAtRandom(_: *anyopaque, bytes: []u8) void {
    abi.imports.random(abi.start(bytes), bytes.len);
}

/// An object to call. An empty type means the caller's own.
pub const Address = struct { type: []const u8 = "", id: []const u8 };

/// Calls another object in this transaction. If that fails, so does the transaction, and this does not return.
pub fn call(comptime Result: type, object: Address, operation: []const u8, args: anytype) Result {
    const list = values.pack(.{ object.type, object.id, operation } ++ args);
    var answer: values.List = .{ .rest = abi.fetch(abi.imports.call, .{ list.ptr, list.len }).? };
    return answer.next(Result);
}

/// Sets a timer of this object, which makes that call at the time `at`. It replaces a timer of the same name.
pub fn schedule(timer: []const u8, at: i64, object: Address, operation: []const u8, args: anytype) void {
    const list = values.pack(.{ timer, object.type, object.id, operation } ++ args);
    abi.imports.schedule(at, list.ptr, list.len);
}

/// Removes this object's timer of that name, if there is one.
pub fn cancel(timer: []const u8) void {
    abi.imports.cancel(abi.start(timer), timer.len);
}

/// Calls a function that the embedding application granted.
pub fn host(comptime Result: type, comptime name: []const u8, args: anytype) Result {
    const Import = fn ([*]const u8, usize, [*]u8, usize) callconv(.c) isize;
    const list = values.pack(args);
    var answer: values.List = .{ .rest = abi.fetch(abi.import(Import, "host", name), .{ list.ptr, list.len }).? };
    return answer.next(Result);
}

/// In a migration: the value of a field of the old version, if it had that field.
pub fn old(comptime T: type, field: []const u8) ?T {
    var list: values.List = .{ .rest = oldList(field) orelse return null };
    return list.next(T);
}

/// In a migration: the entries of a map of the old version, if it had that map.
pub fn oldMap(comptime K: type, comptime V: type, field: []const u8) ?[]Entry(K, V) {
    return handles.entries(K, V, oldList(field) orelse return null);
}

fn oldList(field: []const u8) ?[]const u8 {
    return abi.fetch(abi.imports.old, .{ abi.start(field), field.len });
}
