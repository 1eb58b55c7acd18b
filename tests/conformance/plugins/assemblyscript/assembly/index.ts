// The plugin type in AssemblyScript.

import { object } from "commutant";
import { repeat } from "./host";

@object
class Plugin {
  shout(text: string, times: i64): string {
    return repeat(text, times);
  }
}
