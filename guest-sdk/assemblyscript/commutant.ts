// The host's imports. The compiler takes the name of their module from the name of this file.

export declare function arg(index: i32, room: ArrayBuffer): void;
export declare function result(data: ArrayBuffer, size: i32): void;
export declare function log(data: ArrayBuffer, size: i32): void;
export declare function take(room: ArrayBuffer): void;
export declare function reject(data: ArrayBuffer, size: i32): void;
export declare function id(room: usize, size: i32): i32;
export declare function caller(room: usize, size: i32): i32;
export declare function now(): i64;
export declare function call_time(): i64;
export declare function random(room: ArrayBuffer, size: i32): void;
export declare function call(list: ArrayBuffer, listSize: i32, room: usize, size: i32): i32;
export declare function schedule(at: i64, list: ArrayBuffer, listSize: i32): void;
export declare function cancel(name: ArrayBuffer, nameSize: i32): void;
export declare function old(name: ArrayBuffer, nameSize: i32, room: usize, size: i32): i32;
