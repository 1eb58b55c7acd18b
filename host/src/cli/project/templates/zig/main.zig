//! An account. Build it with `commutant build`. Each `pub fn` is an operation.

const commutant = @import("commutant");

pub const fields = commutant.fields(struct {
    balance: i64 = 0,
    visits: i64 = 0,
    owner: []const u8 = "nobody",
});

fn checkAmount(amount: i64) void {
    if (amount <= 0) commutant.reject("the amount must be positive", .{});
}

pub fn deposit(amount: i64) i64 {
    checkAmount(amount);
    fields.balance.set(fields.balance.get() + amount);
    return fields.balance.get();
}

pub fn withdraw(amount: i64) i64 {
    checkAmount(amount);
    const left = fields.balance.get() - amount;
    if (left < 0) commutant.reject("insufficient funds", .{});
    fields.balance.set(left);
    return left;
}

/// Adds commute, so visits never wait for each other.
pub fn visit() void {
    fields.visits.add(1);
}

pub fn rename(to: []const u8) void {
    fields.owner.set(to);
}

pub fn describe() []const u8 {
    return commutant.format("{s} has {d}", .{ fields.owner.get(), fields.balance.get() });
}

pub const invariants = struct {
    pub fn solvent() bool {
        return fields.balance.get() >= 0;
    }
};
