// The client's public names.

export { Client, type ClientOptions, type Deployed, type DeployOptions } from "./client.js";
export { CommutantError, ConnectionError, type ErrorCode } from "./errors.js";
export { Handle, type Fields } from "./handle.js";
export type { Json } from "./json.js";
export type { Call, CallOptions, Page, PageOptions, RequestOptions } from "./objects.js";
export type { Transaction, TransactionOptions } from "./transaction.js";
export type { Args, Key, Mode, TypeDescription, Value, ValueType } from "./values.js";
export type { Image, Update, WatchOptions } from "./watch.js";
