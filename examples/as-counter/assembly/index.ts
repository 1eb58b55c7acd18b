// A counter in plain AssemblyScript, with no SDK. Each exported `let` is a field, and each exported function an
// operation. `increment` and `view` touch different fields, so they run at the same time on one object.

export let count: i64 = 0;
export let step: i32 = 1;
export let views: i64 = 0;

export function increment(): i64 {
  count += step;
  return count;
}

export function current(): i64 {
  return count;
}

export function setStep(to: i32): void {
  assert(to > 0, "the step must be positive");
  step = to;
}

export function view(): i64 {
  return ++views;
}

// The static vector writes `count`. A call that finds it small only reads it, and is downgraded to a read.
export function resetAbove(most: i64): void {
  if (count > most) {
    count = 0;
  }
}
