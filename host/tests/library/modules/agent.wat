;; A type that makes or schedules whatever call it is given as a packed list, tells the time, and keeps a core busy.
(module
  (import "commutant" "arg" (func $arg (param i32 i32)))
  (import "commutant" "call" (func $call (param i32 i32 i32 i32) (result i32)))
  (import "commutant" "schedule" (func $schedule (param i64 i32 i32)))
  (import "commutant" "cancel" (func $cancel (param i32 i32)))
  (import "commutant" "now" (func $now (result i64)))
  (import "commutant" "call_time" (func $call_time (result i64)))
  (memory (export "memory") 1)
  (global $count (export "count") (mut i64) (i64.const 0))
  (global $broken (export "broken") (mut i64) (i64.const 0))

  ;; Copies the first argument into memory.
  (func $first (param $len i32) (result i32 i32)
    (call $arg (i32.const 0) (i32.const 1024))
    (i32.const 1024) (local.get $len))

  ;; Makes the call unless the list is empty, and returns its first result or else 0.
  (func $forward (export "forward") (param $len i32) (result i64)
    (if (local.get $len) (then (drop (call $call (call $first (local.get $len)) (i32.const 0) (i32.const 64)))))
    (i64.load (i32.const 1)))
  (func (export "repeat") (param $len i32) (param $times i64)
    (loop
      (drop (call $forward (local.get $len)))
      (br_if 0 (i64.ne (local.tee $times (i64.sub (local.get $times) (i64.const 1))) (i64.const 0)))))

  (func $ring (export "ring")
    (if (i64.ne (global.get $broken) (i64.const 0)) (then unreachable))
    (global.set $count (i64.add (global.get $count) (i64.const 1))))
  (func (export "break") (param i64) (global.set $broken (local.get 0)))
  (func (export "ring_and_forward") (param $len i32) (call $ring) (drop (call $forward (local.get $len))))

  (func (export "schedule") (param $len i32) (param $at i64)
    (call $schedule (local.get $at) (call $first (local.get $len))))
  (func (export "cancel") (param $len i32) (call $cancel (call $first (local.get $len))))

  (export "call_time" (func $call_time))
  ;; `now`, `call_time`, the result of the call, and `call_time` again.
  (func $times (export "times") (param $len i32) (result i64 i64 i64 i64)
    (call $now) (call $call_time) (call $forward (local.get $len)) (call $call_time))
  (func (export "ring_and_times") (param $len i32) (result i64 i64 i64 i64) (call $ring) (call $times (local.get $len)))

  (func $burn (export "burn") (param $turns i64)
    (loop (br_if 0 (i64.ne (local.tee $turns (i64.sub (local.get $turns) (i64.const 1))) (i64.const 0)))))
  (func (export "ring_and_burn") (param $turns i64) (call $ring) (call $burn (local.get $turns)))
  (func (export "burn_around") (param $len i32) (param $turns i64)
    (call $burn (local.get $turns))
    (drop (call $forward (local.get $len)))
    (call $burn (local.get $turns))))
