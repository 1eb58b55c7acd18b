// The two clocks in JavaScript.

import { callTime, i64, now, operation } from "commutant";

export const began = operation({}, i64, () => now());

export const called = operation({}, i64, () => callTime());
