;; A map used as a queue, whose keys are consecutive numbers.
(module
  (@custom "commutant" "{\"field\":\"items\",\"type\":\"map\",\"key\":\"i64\",\"value\":\"i64\"}\n")
  (import "field" "map.set:items" (func $set (param i32 i32 i32 i32)))
  (import "field" "map.delete:items" (func $delete (param i32 i32)))
  (import "field" "map.range:items" (func $range (param i32 i32 i32 i32 i32 i32 i32 i32) (result i32)))
  (memory (export "memory") 1)
  (global $next (export "next") (mut i64) (i64.const 0))

  (func $key (param i64) (result i32 i32) (i64.store (i32.const 0) (local.get 0)) (i32.const 0) (i32.const 8))
  ;; The first key from `low` on, by a range of one entry.
  (func $first (param $low i64) (result i64)
    (if (i32.eqz (call $range (call $key (local.get $low)) (i32.const 0) (i32.const -1)
      (i32.const 0) (i32.const 1) (i32.const 16) (i32.const 18))) (then unreachable))
    (i64.load (i32.const 17)))

  (func $push (export "push") (param $count i64)
    (loop
      (call $set (call $key (global.get $next)) (i32.const 0) (i32.const 8))
      (global.set $next (i64.add (global.get $next) (i64.const 1)))
      (br_if 0 (i64.ne (local.tee $count (i64.sub (local.get $count) (i64.const 1))) (i64.const 0)))))
  ;; Removes that many keys from the front, and returns their sum.
  (func $pop (export "pop") (param $count i64) (result i64) (local $key i64) (local $sum i64)
    (loop
      (call $delete (call $key (local.tee $key (call $first (i64.const 0)))))
      (local.set $sum (i64.add (local.get $sum) (local.get $key)))
      (br_if 0 (i64.ne (local.tee $count (i64.sub (local.get $count) (i64.const 1))) (i64.const 0))))
    (local.get $sum))
  (func (export "rotate") (result i64) (call $push (i64.const 1)) (call $pop (i64.const 1)))
  ;; The sum of the keys below `count`, each found by a range of its own.
  (func (export "visit") (param $count i64) (result i64) (local $sum i64)
    (loop
      (local.set $count (i64.sub (local.get $count) (i64.const 1)))
      (local.set $sum (i64.add (local.get $sum) (call $first (local.get $count))))
      (br_if 0 (i64.ne (local.get $count) (i64.const 0))))
    (local.get $sum)))
