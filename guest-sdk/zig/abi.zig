//! The host's imports, and the memory that holds their answers.

const std = @import("std");

pub const imports = struct {
    pub extern "commutant" fn arg(index: usize, to: [*]u8) void;
    pub extern "commutant" fn arg_len(index: usize) usize;
    pub extern "commutant" fn result(from: [*]const u8, len: usize) void;
    pub extern "commutant" fn reject(text: [*]const u8, len: usize) noreturn;
    pub extern "commutant" fn panic(text: [*]const u8, len: usize) noreturn;
    pub extern "commutant" fn log(text: [*]const u8, len: usize) void;
    pub extern "commutant" fn id(to: [*]u8, cap: usize) isize;
    pub extern "commutant" fn caller(to: [*]u8, cap: usize) isize;
    pub extern "commutant" fn now() i64;
    pub extern "commutant" fn call_time() i64;
    pub extern "commutant" fn random(to: [*]u8, len: usize) void;
    pub extern "commutant" fn call(list: [*]const u8, len: usize, to: [*]u8, cap: usize) isize;
    pub extern "commutant" fn schedule(at: i64, list: [*]const u8, len: usize) void;
    pub extern "commutant" fn cancel(name: [*]const u8, len: usize) void;
    pub extern "commutant" fn old(name: [*]const u8, len: usize, to: [*]u8, cap: usize) isize;
    pub extern "commutant" fn take(to: [*]u8) void;
};

/// An import whose name is computed. Calls to it must stay direct, so that the scan tells one field from another.
pub inline fn import(comptime Fn: type, comptime module: []const u8, comptime name: []const u8) *const Fn {
    return comptime @extern(*const Fn, .{ .library_name = module, .name = name });
}

/// The address to give the host. That of an empty slice can lie outside memory, where the host would refuse it.
pub fn start(bytes: anytype) @TypeOf(bytes.ptr) {
    return if (bytes.len == 0) @ptrFromInt(1) else bytes.ptr;
}

/// The host resets memory after each call, so an arena that is never freed is enough.
var arena: std.heap.ArenaAllocator = .init(std.heap.wasm_allocator);
pub const allocator = arena.allocator();

/// Grows memory during initialisation, so that most calls need not.
pub fn reserveMemory() void {
    _ = alloc(u8, 64 * 1024);
    _ = arena.reset(.retain_capacity);
}

pub fn outOfMemory() noreturn {
    @panic("out of memory");
}

pub fn alloc(comptime T: type, count: usize) []T {
    return allocator.alloc(T, count) catch outOfMemory();
}

pub fn format(comptime template: []const u8, args: anytype) []const u8 {
    return allocator.print(template, args) catch outOfMemory();
}

pub fn reject(comptime template: []const u8, args: anytype) noreturn {
    const message = format(template, args);
    imports.reject(start(message), message.len);
}

/// Calls an import of the form `(…, ptr, cap) -> len`, and returns its answer if it has one.
pub inline fn fetch(comptime function: anytype, args: anytype) ?[]const u8 {
    var room: [256]u8 = undefined;
    const len = @call(.auto, function, args ++ .{ &room, room.len });
    return if (len < 0) null else keep(&room, @intCast(len));
}

fn keep(room: []const u8, len: usize) []const u8 {
    const kept = alloc(u8, len);
    if (len <= room.len) @memcpy(kept, room[0..len]) else imports.take(kept.ptr);
    return kept;
}
