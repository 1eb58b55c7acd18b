// The AssemblyScript SDK: everything that a type imports from "commutant".

import { answer, Args, decode, encode, ROOM, ROOM_SIZE, Unpacker } from "./abi";
import * as host from "./commutant";
import { Entry } from "./fields";

export { Args, randomBytes } from "./abi";
export { Counter, Entry, OrderedMap, Range } from "./fields";
export { Json, JsonKind } from "./json";

// The transform reads these decorators. They are declared so that they can be imported.

/** Marks the class whose fields last and whose public methods are operations. */
export declare function object<T>(target: T): void;
/** Marks a method that returns whether the object is valid. It may only read fields. */
export declare function invariant<T>(target: T, name: string): void;
/** Marks the method that converts each stored object when this version is deployed. */
export declare function migration<T>(target: T, name: string): void;
/** Gives a field the values that the version before kept under another name. */
export declare function was(name: string): (target: unknown, name: string) => void;

/** Refuses the call and undoes its transaction. It does not return. */
export function reject(message: string): void {
  const data = encode(message);
  host.reject(data, data.byteLength);
  unreachable();
}

/** Rejects unless the condition holds. */
export function ensure(condition: bool, message: string): void {
  if (!condition) {
    reject(message);
  }
}

/** The id of the object being called. */
export function id(): string {
  return decode<string>(answer(host.id(ROOM, ROOM_SIZE)));
}

/** The name of the token that made the request; empty without one. */
export function caller(): string {
  return decode<string>(answer(host.caller(ROOM, ROOM_SIZE)));
}

/** The start of the transaction, in microseconds since 1970. Check a deadline with `callTime` instead. */
export function now(): i64 {
  return host.now();
}

/** The time of the running call, in microseconds since 1970. It is never earlier than `now`. */
export function callTime(): i64 {
  return host.call_time();
}

/**
 * Calls another object in the same transaction. An empty `type` means the caller's own, and `T` may be `void`. If that
 * call fails, so does the transaction.
 */
export function call<T = void>(type: string, id: string, operation: string, args: Args | null = null): T {
  const list = new Args().add(type).add(id).add(operation)._addAll(args);
  const size = host.call(list._data, list._size, ROOM, ROOM_SIZE);
  if (!isVoid<T>()) {
    return new Unpacker(answer(size)).convert<T>();
  }
  // @ts-expect-error: `T` is `void` here.
  return;
}

/** Sets a timer of this object, which makes the call at the time `at`. It replaces a timer of the same name. */
export function schedule(
  name: string,
  at: i64,
  type: string,
  id: string,
  operation: string,
  args: Args | null = null,
): void {
  const list = new Args().add(name).add(type).add(id).add(operation)._addAll(args);
  host.schedule(at, list._data, list._size);
}

/** Removes this object's timer of that name, if there is one. */
export function cancel(name: string): void {
  const data = encode(name);
  host.cancel(data, data.byteLength);
}

function oldField(name: string): Unpacker | null {
  const data = encode(name);
  const size = host.old(data, data.byteLength, ROOM, ROOM_SIZE);
  return size < 0 ? null : new Unpacker(answer(size));
}

/** In a migration: whether the version before had this field. */
export function had(name: string): bool {
  return oldField(name) != null;
}

/** In a migration: a field of the version before. */
export function old<T>(name: string): T {
  const field = oldField(name);
  if (!field) {
    throw new Error(`the version before had no field ${name}`);
  }
  return field.convert<T>();
}

/** In a migration: the entries of a map of the version before; none if it had no such field. */
export function oldMap<K, V>(name: string): Entry<K, V>[] {
  const entries: Entry<K, V>[] = [];
  for (const list = oldField(name); list && !list.done;) {
    const key = list.convert<K>();
    entries.push(new Entry<K, V>(key, list.convert<V>()));
  }
  return entries;
}
