;; The time of the call, beside the start of the transaction and the clock of WASI.
(module
  (import "commutant" "now" (func $now (result i64)))
  (import "commutant" "call_time" (func $call_time (result i64)))
  (import "wasi_snapshot_preview1" "clock_time_get" (func $clock_time_get (param i32 i64 i32) (result i32)))
  (memory 1)
  (func (export "in_order") (result i32)
    (i64.le_s (call $now) (call $call_time)))
  ;; How far `call_time` moves during a million turns of a loop.
  (func (export "call_drift") (result i64) (local $first i64) (local $turns i32)
    (local.set $first (call $call_time))
    (loop (br_if 0 (i32.lt_u (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 1000000))))
    (i64.sub (call $call_time) (local.get $first)))
  ;; How far the clock of WASI is from `now`, once `call_time` has been read.
  (func (export "wasi_drift") (result i64)
    (drop (call $call_time))
    (drop (call $clock_time_get (i32.const 0) (i64.const 0) (i32.const 0)))
    (i64.sub (i64.load (i32.const 0)) (i64.mul (call $now) (i64.const 1000)))))
