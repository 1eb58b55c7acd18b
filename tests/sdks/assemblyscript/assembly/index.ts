// What `test_managed_sdks.py` asks of AssemblyScript beyond the conformance type.

import { Args, call, Counter, id, invariant, Json, object, OrderedMap, randomBytes, Range } from "commutant";

type Money = i64;

const early = Math.random();

function restock(map: OrderedMap<string, i64>): void {
  map.add("nails", 1);
}

@object
class Extras {
  balance: Money = 0;
  hits!: Counter<u32>;
  doc: Json = Json.parse('{"a":[1]}');
  squares!: OrderedMap<i32, i64>;
  left!: OrderedMap<string, i64>;
  right!: OrderedMap<string, i64>;

  constructor() {
    this.hits.set(5);
  }

  @invariant
  solvent(): bool {
    return this.balance >= 0 && Math.random() < 1;
  }

  deposit(amount: Money): Money {
    return this.change(amount);
  }

  private change(by: Money): Money {
    this.balance += by;
    return this.balance;
  }

  hit(times: i64): void {
    this.hits.add(times);
  }

  fill(count: i32): void {
    for (let key = 0; key < count; key++) {
      this.squares.set(key, i64(key) * key);
    }
  }

  keys(after: i32, through: i32, down: bool, limit: u32): Json {
    const range = new Range<i32>().after(after).through(through).limit(limit);
    return Json.from(this.squares.range(down ? range.reverse() : range).map<i32>((entry) => entry.key));
  }

  echo(value: Json): Json {
    this.doc = value;
    return this.doc;
  }

  narrow(other: string, amount: i32): i32 {
    call("", other, "hit", new Args().add(1));
    return call<i32>("", other, "deposit", new Args().add(amount));
  }

  draws(): Json {
    return Json.array()
      .push(early + Math.random())
      .push(randomBytes(8).join());
  }

  millis(): i64 {
    return Date.now();
  }

  index(at: i32): i32 {
    return [1, 2, 3][at];
  }

  churn(rounds: i32): i32 {
    let total = 0;
    for (let round = 0; round < rounds; round++) {
      total += id().repeat(1000).length;
    }
    return total;
  }

  parse(text: string): Json {
    return Json.parse(text);
  }

  direct(): void {
    this.left.add("nails", 1);
  }

  indirect(): void {
    restock(this.left);
  }
}
