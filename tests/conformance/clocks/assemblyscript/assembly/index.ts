// The two clocks in AssemblyScript.

import { callTime, now, object } from "commutant";

@object
class Clocks {
  began(): i64 {
    return now();
  }

  called(): i64 {
    return callTime();
  }
}
