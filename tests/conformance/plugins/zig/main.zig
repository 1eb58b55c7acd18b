//! The plugin type in Zig.

const commutant = @import("commutant");

pub fn shout(text: []const u8, times: i64) []const u8 {
    return commutant.host([]const u8, "repeat", .{ text, times });
}
