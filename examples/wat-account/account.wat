;; An account, written by hand. It needs no SDK and no compiler:
;;
;;     commutant analyze account.wat
;;     commutant deploy account account.wat
;;     commutant call account alice deposit 100
(module
  ;; The manifest is optional. This one names the parameters and declares a text field.
  (@custom "commutant"
    "{\"field\":\"owner\",\"type\":\"string\",\"default\":\"nobody\"}\n"
    "{\"op\":\"deposit\",\"params\":[{\"name\":\"amount\",\"type\":\"i64\"}],\"result\":\"i64\"}\n"
    "{\"op\":\"withdraw\",\"params\":[{\"name\":\"amount\",\"type\":\"i64\"}],\"result\":\"i64\"}\n"
    "{\"op\":\"get_balance\",\"params\":[],\"result\":\"i64\"}\n"
    "{\"op\":\"reward\",\"params\":[{\"name\":\"threshold\",\"type\":\"i64\"}]}\n"
    "{\"op\":\"visit\",\"params\":[]}\n"
    "{\"op\":\"rename\",\"params\":[{\"name\":\"to\",\"type\":\"string\"}]}\n")

  (import "commutant" "arg" (func $arg (param i32 i32)))
  (import "commutant" "reject" (func $reject (param i32 i32)))
  ;; An accessor import makes a field...
  (import "field" "add:visits" (func $add_visits (param i64)))
  (import "field" "set:owner" (func $set_owner (param i32 i32)))
  ;; ...and so does an exported mutable global.
  (global $balance (export "balance") (mut i64) (i64.const 0))
  (global $points (export "points") (mut i64) (i64.const 0))

  (memory (export "memory") 1)
  (data (i32.const 0) "the amount must be positive")
  (data (i32.const 32) "insufficient funds")
  (data (i32.const 64) "the balance would overflow")
  (data (i32.const 96) "the name is too long")

  (func $check_positive (param $amount i64)
    (if (i64.le_s (local.get $amount) (i64.const 0))
      (then (call $reject (i32.const 0) (i32.const 27)))))

  (func $change_balance (param $by i64) (result i64)
    (global.set $balance (i64.add (global.get $balance) (local.get $by)))
    (global.get $balance))

  ;; A call that rejects leaves nothing behind, so it may write first and check afterwards.
  (func $deposit (export "deposit") (param $amount i64) (result i64)
    (call $check_positive (local.get $amount))
    (if (i64.lt_s (call $change_balance (local.get $amount)) (i64.const 0))
      (then (call $reject (i32.const 64) (i32.const 26))))
    (global.get $balance))

  (func $withdraw (export "withdraw") (param $amount i64) (result i64)
    (call $check_positive (local.get $amount))
    (if (i64.lt_s (call $change_balance (i64.sub (i64.const 0) (local.get $amount))) (i64.const 0))
      (then (call $reject (i32.const 32) (i32.const 18))))
    (global.get $balance))

  (func $get_balance (export "get_balance") (result i64)
    (global.get $balance))

  ;; The static vector writes `points`. A call that earns none gives that lock back when it ends.
  (func $reward (export "reward") (param $threshold i64)
    (if (i64.ge_s (global.get $balance) (local.get $threshold))
      (then (global.set $points (i64.add (global.get $points) (i64.const 1))))))

  ;; An add does not see the value, so visits commute with each other.
  (func $visit (export "visit")
    (call $add_visits (i64.const 1)))

  ;; A string parameter arrives as its length.
  (func $rename (export "rename") (param $length i32)
    (if (i32.gt_u (local.get $length) (i32.const 1024))
      (then (call $reject (i32.const 96) (i32.const 20))))
    (call $arg (i32.const 0) (i32.const 1024))
    (call $set_owner (i32.const 1024) (local.get $length))))
