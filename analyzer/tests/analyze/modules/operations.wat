;; # names of parameters
(module
  (func (export "named") (param $amount i64) (param f32) (param $0 i32) (local $other i32))
  (func (export "clash") (param $arg1 i32) (param i32))
  (func (export "pair") (result i32 f64) (i32.const 0) (f64.const 0))
  (func (export "_hidden") (param v128)))

;; # only the listed ones
(module
  ;;! {"op":"rename","params":[{"name":"to","type":"string"},{"name":"_force","type":"bool"}],"result":"json"}
  ;;! {"op":"inferred"}
  ;;! {"op":"nothing","result":null,"export":"_shared"}
  ;;! {"op":"pair","result":["u32","f64"],"export":"two"}
  ;;! {"op":"script","raw":true,"export":"_shared","params":[{"name":"n","type":"i64"}],"result":"f64"}
  (func (export "rename") (param i32 i32))
  (func (export "inferred") (param $x f64) (result i64) (i64.const 0))
  (func (export "two") (result i32 f64) (i32.const 0) (f64.const 0))
  (func (export "_shared"))
  (func (export "not listed") (param funcref)))

;; # invariants and a migration are not operations
(module
  ;;! {"invariant":"solvent"}
  ;;! {"invariant":"sane","export":"check"}
  ;;! {"migration":"upgrade"}
  (global $n (export "n") (mut i32) (i32.const 0))
  (func (export "solvent") (result i32) (global.get $n))
  (func (export "check"))
  (func (export "upgrade") (global.set $n (i32.const 1)))
  (func (export "idle")))

;; # an invariant that writes
(module
  ;;! {"invariant":"solvent"}
  (import "field" "add:n" (func $add (param i32)))
  (func $count (call $add (i32.const 1)))
  (func (export "solvent") (call $count)))
;; # an invariant that reads the time
(module
  ;;! {"invariant":"fresh"}
  (import "commutant" "now" (func $now (result i64)))
  (table funcref (elem $now))
  (func (export "fresh") (drop (call_indirect (result i64) (i32.const 0)))))
;; # an invariant that calls the host
(module
  ;;! {"invariant":"approved"}
  (import "host" "ask" (func $ask (param i32 i32 i32 i32) (result i32)))
  (func (export "approved") (result i32) (call $ask (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0))))
;; # a type that locks on access checks its invariants as they run
(module
  ;;! {"invariant":"solvent"}
  ;;! {"locking":"access"}
  (import "commutant" "now" (func $now (result i64)))
  (global $n (export "n") (mut i64) (i64.const 0))
  (func (export "solvent") (global.set $n (call $now))))
;; # an invariant with a parameter
(module
  ;;! {"invariant":"solvent"}
  (func (export "solvent") (param i32)))
;; # a migration with a result
(module
  ;;! {"migration":"upgrade"}
  (func (export "upgrade") (result i32) (i32.const 0)))
;; # an initialiser with a parameter
(module (func (export "_initialize") (param i32)))
;; # a bad name
(module (func (export "a/b")))
;; # a vector parameter
(module (func (export "f") (param v128)))
;; # a reference result
(module (func (export "f") (result externref) (ref.null extern)))
;; # a missing export
(module
  ;;! {"op":"f"}
  (memory (export "f") 1))
;; # parameters that disagree
(module
  ;;! {"op":"f","params":[{"name":"s","type":"string"}]}
  (func (export "f") (param i64)))
;; # a string result with a Wasm result
(module
  ;;! {"op":"f","result":"string"}
  (func (export "f") (result i32) (i32.const 0)))
;; # a string among several results
(module
  ;;! {"op":"f","result":["i32","string"]}
  (func (export "f") (result i32) (i32.const 0)))
;; # a raw operation with a Wasm parameter
(module
  ;;! {"op":"f","raw":true}
  (func (export "f") (param i32)))
;; # two parameters of one name
(module
  ;;! {"op":"f","params":[{"name":"x","type":"i32"},{"name":"x","type":"i32"}]}
  (func (export "f") (param i32 i32)))
