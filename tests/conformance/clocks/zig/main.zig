//! The two clocks in Zig.

const commutant = @import("commutant");

pub fn began() i64 {
    return commutant.now();
}

pub fn called() i64 {
    return commutant.callTime();
}
