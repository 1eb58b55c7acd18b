// Counts each "thing++" that someone says.

import { fields, hostFunction, i64, map, operation, string } from "commutant";

const say = hostFunction("say");
const room = fields({ karma: map(string, i64) });

export const hear = operation({ user: string, text: string }, ({ text }) => {
  for (const [, thing] of text.matchAll(/(\w+)\+\+/g)) {
    room.karma.add(thing, 1n);
    say(`${thing} has ${room.karma.get(thing)}`);
  }
});
