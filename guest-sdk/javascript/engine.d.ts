// What the engine gives the SDK. Tags and flags are those of the guest ABI, and JSON passes as text.

declare module "commutant:engine" {
  /** `[tag, value, tag, value, …]` */
  type Packed = unknown[];

  const engine: {
    get(field: string, tag: number): unknown;
    set(field: string, tag: number, value: unknown): void;
    add(field: string, amount: bigint): void;
    mapLen(field: string): number;
    mapGet(field: string, keyTag: number, key: unknown, tag: number): unknown;
    mapSet(field: string, keyTag: number, key: unknown, tag: number, value: unknown): void;
    mapAdd(field: string, keyTag: number, key: unknown, amount: bigint): void;
    mapDelete(field: string, keyTag: number, key: unknown): void;
    mapRange(field: string, keyTag: number, low: unknown, high: unknown, flags: number, limit: number): Packed;
    arg(index: number, tag: number): unknown;
    result(tag: number, value: unknown): void;
    reject(message: string): never;
    log(line: string): void;
    cancel(timer: string): void;
    id(): string;
    op(): string;
    caller(): string;
    now(): bigint;
    callTime(): bigint;
    fillRandom(bytes: Uint8Array): void;
    call(list: Packed): Packed;
    callSlot(slot: number, list: Packed): Packed;
    schedule(at: bigint, list: Packed): void;
    old(field: string): Packed | undefined;
    /** Reads the bytes of `value` as another type. */
    recode(tag: number, value: unknown, asTag: number): unknown;
    /** As `Math.random`, with a new seed in each call. */
    random(): number;
  };
  export default engine;
}
