//! Zig values as the ABI's bytes, alone and in packed lists.

const std = @import("std");
const abi = @import("abi.zig");

/// Binary data. A plain `[]const u8` is a string, and must be UTF-8.
pub const Bytes = struct { data: []const u8 = "" };

/// A type of the ABI. Its number is its tag in a packed list.
pub const Type = enum(u8) {
    bool,
    i32,
    u32,
    i64,
    u64,
    f32,
    f64,
    string,
    bytes,
    json,

    pub fn of(comptime T: type) Type {
        return switch (T) {
            bool, i32, u32, i64, u64, f32, f64 => @field(Type, @typeName(T)),
            Bytes => .bytes,
            else => switch (@typeInfo(T)) {
                .int, .float => @compileError("use i32, u32, i64, u64, f32 or f64 in place of " ++ @typeName(T)),
                else => if (isString(T)) .string else .json,
            },
        };
    }

    /// The size of a value, where all have the same.
    pub fn size(self: Type) ?usize {
        return switch (self) {
            .bool => 1,
            .i32, .u32, .f32 => 4,
            .i64, .u64, .f64 => 8,
            .string, .bytes, .json => null,
        };
    }
};

fn isString(comptime T: type) bool {
    const info = @typeInfo(T);
    if (info != .pointer) return false;
    return switch (info.pointer.size) {
        .slice => info.pointer.child == u8,
        .one => @typeInfo(info.pointer.child) == .array and @typeInfo(info.pointer.child).array.child == u8,
        else => false,
    };
}

pub fn isNumber(comptime T: type) bool {
    return Type.of(T).size() != null;
}

/// The bytes of `value.*`, which may point into it.
pub fn encode(comptime T: type, value: *const T) []const u8 {
    return switch (comptime Type.of(T)) {
        .string => value.*,
        .bytes => value.data,
        .json => std.json.Stringify.valueAlloc(abi.allocator, value.*, .{}) catch abi.outOfMemory(),
        else => std.mem.asBytes(value),
    };
}

/// Fails only for JSON that does not fit `T`.
pub fn decode(comptime T: type, bytes: []const u8) !T {
    return switch (comptime Type.of(T)) {
        .bool => bytes[0] != 0,
        .string => bytes,
        .bytes => .{ .data = bytes },
        .json => std.json.parseFromSliceLeaky(T, abi.allocator, bytes, .{}),
        else => std.mem.bytesToValue(T, bytes),
    };
}

/// Decodes what the host has stored or returned.
pub fn expect(comptime T: type, bytes: []const u8) T {
    return decode(T, bytes) catch |err| std.debug.panic("JSON that is no {s}: {t}", .{ @typeName(T), err });
}

/// The values of a tuple as a packed list.
pub fn pack(tuple: anytype) []const u8 {
    var list: std.ArrayList(u8) = .empty;
    inline for (tuple) |item| {
        const T = switch (@TypeOf(item)) {
            comptime_int => i64,
            comptime_float => f64,
            else => |Other| Other,
        };
        const value: T = item;
        append(&list, comptime Type.of(T), encode(T, &value)) catch abi.outOfMemory();
    }
    return list.items;
}

fn append(list: *std.ArrayList(u8), tag: Type, bytes: []const u8) !void {
    try list.append(abi.allocator, @backingInt(tag));
    if (tag.size() == null) try list.appendSlice(abi.allocator, &std.mem.toBytes(@as(u32, bytes.len)));
    try list.appendSlice(abi.allocator, bytes);
}

/// The values left in a packed list that the host made.
pub const List = struct {
    rest: []const u8,

    /// The next value. Panics unless it is a `T`, or an integer that a `T` can hold.
    pub fn next(self: *List, comptime T: type) T {
        if (T == void) return;
        const wanted = comptime Type.of(T);
        if (self.rest.len == 0) @panic("expected " ++ @tagName(wanted) ++ ", and got nothing");
        const tag: Type = @fromBackingInt(@intCast(self.take(1)[0]));
        const bytes = self.take(tag.size() orelse expect(u32, self.take(4)));
        if (tag == wanted) return expect(T, bytes);
        return convert(T, tag, bytes) orelse std.debug.panic("expected {t}, and got {t}", .{ wanted, tag });
    }

    fn take(self: *List, len: usize) []const u8 {
        defer self.rest = self.rest[len..];
        return self.rest[0..len];
    }
};

fn convert(comptime T: type, tag: Type, bytes: []const u8) ?T {
    const integer: i128 = switch (tag) {
        .i32 => expect(i32, bytes),
        .u32 => expect(u32, bytes),
        .i64 => expect(i64, bytes),
        .u64 => expect(u64, bytes),
        else => return null,
    };
    switch (@typeInfo(T)) {
        .int => return std.math.cast(T, integer),
        .float => {
            const float: T = @floatFromInt(integer);
            return if (std.math.lossyCast(i128, float) == integer) float else null;
        },
        else => return null,
    }
}
