;; Two numbers, and operations with every relation between a static and a dynamic vector.
(module
  (import "commutant" "reject" (func $reject (param i32 i32)))
  (memory 1)
  (data (i32.const 0) "x would be negative")
  (global $x (export "x") (mut i64) (i64.const 0))
  (global $y (export "y") (mut i64) (i64.const 3))

  (func (export "read_x") (result i64) (global.get $x))
  (func (export "read_y") (result i64) (global.get $y))
  (func (export "set_x") (param i64) (global.set $x (local.get 0)))
  (func $raise_x (export "raise_x") (param i64) (result i64)
    (global.set $x (i64.add (global.get $x) (local.get 0)))
    (global.get $x))
  (func (export "raise_y") (param i64) (result i64)
    (global.set $y (i64.add (global.get $y) (local.get 0)))
    (global.get $y))
  (func (export "lower_x") (param i64)
    (if (i64.lt_s (call $raise_x (i64.sub (i64.const 0) (local.get 0))) (i64.const 0))
      (then (call $reject (i32.const 0) (i32.const 19)))))

  ;; Reads x, and writes it only if it is below the argument.
  (func (export "floor_x") (param i64)
    (if (i64.lt_s (global.get $x) (local.get 0)) (then (global.set $x (local.get 0)))))
  ;; Touches nothing unless the argument is true.
  (func (export "maybe_copy") (param i32)
    (if (local.get 0) (then (global.set $y (global.get $x)))))

  (func (export "trap") (global.set $x (i64.const -1)) (unreachable))
  (func (export "spin") (global.set $x (i64.const -1)) (loop (br 0))))
