// The plugin type in AssemblyScript.

import { object } from "commutant";

@external("host", "repeat")
declare function repeat(text: string, times: i64): string;

@object
class Plugin {
  shout(text: string, times: i64): string {
    return repeat(text, times);
  }
}
