;; A map, a guest's log, a timer and an invariant: something for each command to show.
(module
  (@custom "commutant"
    "{\"field\":\"stock\",\"type\":\"map\",\"key\":\"string\",\"value\":\"i64\"}\n"
    "{\"op\":\"restock\",\"params\":[{\"name\":\"item\",\"type\":\"string\"},{\"name\":\"amount\",\"type\":\"i64\"}]}\n"
    "{\"op\":\"discard\",\"params\":[{\"name\":\"item\",\"type\":\"string\"}]}\n"
    "{\"op\":\"say\",\"params\":[{\"name\":\"text\",\"type\":\"string\"}]}\n"
    "{\"op\":\"refuse\",\"params\":[{\"name\":\"text\",\"type\":\"string\"}]}\n"
    "{\"op\":\"remind\",\"params\":[{\"name\":\"at\",\"type\":\"i64\"}]}\n"
    "{\"op\":\"audit\",\"params\":[]}\n"
    "{\"invariant\":\"few_audits\"}\n")
  (import "field" "map.add:stock" (func $add (param i32 i32 i64)))
  (import "field" "map.delete:stock" (func $delete (param i32 i32)))
  (import "commutant" "arg" (func $arg (param i32 i32)))
  (import "commutant" "log" (func $log (param i32 i32)))
  (import "commutant" "reject" (func $reject (param i32 i32)))
  (import "commutant" "schedule" (func $schedule (param i64 i32 i32)))
  (global $audits (export "audits") (mut i32) (i32.const 0))
  (global (export "forgotten") (mut i32) (i32.const 0))
  (memory 1)
  ;; A packed list: the timer's name, this type, the id `s` and the operation.
  (data (i32.const 0) "\07\06\00\00\00yearly" "\07\00\00\00\00" "\07\01\00\00\00s" "\07\05\00\00\00audit")

  (func $text (result i32) (call $arg (i32.const 0) (i32.const 64)) (i32.const 64))
  (func $count_one (global.set $audits (i32.add (global.get $audits) (i32.const 1))))
  (func $keep_books (call $count_one))

  (func (export "restock") (param i32 i64) (call $add (call $text) (local.get 0) (local.get 1)))
  (func (export "discard") (param i32) (call $delete (call $text) (local.get 0)))
  (func (export "say") (param i32) (call $log (call $text) (local.get 0)))
  (func (export "refuse") (param i32) (call $reject (call $text) (local.get 0)))
  (func (export "remind") (param i64) (call $schedule (local.get 0) (i32.const 0) (i32.const 32)))
  (func $audit (export "audit") (call $keep_books))
  (func (export "few_audits") (result i32) (i32.lt_u (global.get $audits) (i32.const 1000000))))
