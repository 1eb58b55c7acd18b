// The plugin type in JavaScript.

import { hostFunction, i64, operation, string } from "commutant";

const repeat = hostFunction("repeat");

export const shout = operation({ text: string, times: i64 }, string, ({ text, times }) => repeat(text, times));
