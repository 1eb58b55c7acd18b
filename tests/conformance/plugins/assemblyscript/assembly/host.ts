// The host functions.

export declare function repeat(text: string, times: i64): string;
