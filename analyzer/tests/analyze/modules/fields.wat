;; # globals and their defaults
(module
  ;;! {"field":"open","type":"bool"}
  ;;! {"field":"big","type":"u64","default":18446744073709551615,"was":"small"}
  ;;! {"field":"untyped","default":2}
  (import "field" "both" (global $both (mut i32)))
  (export "both" (global $both))
  (global $base i32 (i32.const 7))
  (global (export "sum") (mut i32) (i32.sub (i32.mul (global.get $base) (i32.const 3)) (i32.const 22)))
  (global (export "wraps") (mut i32) (i32.add (i32.const 0x7fffffff) (i32.const 1)))
  (global (export "größe") (mut f32) (f32.const 1.5))
  (global (export "far") (export "_far") (mut f64) (f64.const -inf))
  (global (export "open") (mut i32) (i32.const 5))
  (global (export "big") (mut i64) (i64.const 1))
  (global (export "untyped") (mut f64) (f64.const 1))
  (global (export "constant") i32 (i32.const 0))
  (global (export "__stack_pointer") (mut i32) (i32.const 0))
  (global (export "vector") (mut v128) (v128.const i64x2 0 0)))

;; # accessors, also as operations
(module
  ;;! {"field":"owner","type":"string","default":"nobody"}
  ;;! {"field":"stock","type":"map","key":"string","value":"u32"}
  (func (export "owner") (import "field" "get:owner") (param i32 i32) (result i32))
  (func $get (export "get") (import "field" "get:n") (result i64))
  (func $add (export "add") (import "field" "add:n") (param i64))
  (func (export "set_rate") (import "field" "set:rate") (param f32))
  (func (export "map_get") (import "field" "map.get:stock") (param i32 i32 i32 i32) (result i32))
  (func (export "map_set") (import "field" "map.set:stock") (param i32 i32 i32 i32))
  (func (export "map_add") (import "field" "map.add:stock") (param i32 i32 i64))
  (func (export "map_delete") (import "field" "map.delete:stock") (param i32 i32))
  (func (export "map_len") (import "field" "map.len:stock") (result i64))
  (func (export "map_range") (import "field" "map.range:stock") (param i32 i32 i32 i32 i32 i32 i32 i32) (result i32))
  (func (export "add_and_get") (result i64) (call $add (i64.const 1)) (call $get)))

;; # accessors by name reach the declared fields that they apply to
(module
  ;;! {"field":"n","type":"u32"}
  ;;! {"field":"doc","type":"json","default":{"a": [1, 2.50]}}
  ;;! {"field":"counts","type":"map","key":"u64","value":"i64"}
  ;;! {"field":"notes","type":"map","key":"string","value":"bytes"}
  (func (export "get") (import "field" "get") (param i32 i32 i32 i32) (result i32))
  (func (export "add") (import "field" "add") (param i32 i32 i64))
  (func (export "map_add") (import "field" "map.add") (param i32 i32 i32 i32 i64))
  (func (export "map_delete") (import "field" "map.delete") (param i32 i32 i32 i32))
  (global (export "undeclared") (mut i32) (i32.const 0)))

;; # one global under two names
(module (global (export "a") (export "b") (mut i32) (i32.const 0)))
;; # an imported global exported under another name
(module (global (export "b") (import "field" "a") (mut i32)))
;; # one name for two globals
(module (import "field" "a" (global (mut i32))) (global (export "a") (mut i32) (i32.const 0)))
;; # one global imported twice
(module (import "field" "a" (global (mut i32))) (import "field" "a" (global (mut i32))))
;; # an accessor, then a global
(module (import "field" "get:a" (func (result i32))) (global (export "a") (mut i32) (i32.const 0)))
;; # a global, then an accessor
(module (import "field" "a" (global (mut i32))) (import "field" "get:a" (func (result i32))))
;; # a declared global and accessors by name
(module
  ;;! {"field":"a","type":"i32"}
  (import "field" "set" (func (param i32 i32 i32 i32))) (global (export "a") (mut i32) (i32.const 0)))
;; # a bad name
(module (global (export "my\nfield") (mut i32) (i32.const 0)))
;; # an empty name
(module (import "field" "get:" (func (result i32))))
;; # a global of another type
(module
  ;;! {"field":"a","type":"u32"}
  (global (export "a") (mut i64) (i64.const 0)))
;; # a string in a global
(module
  ;;! {"field":"a","type":"string"}
  (global (export "a") (mut i32) (i32.const 0)))
;; # a map in a global
(module
  ;;! {"field":"a","type":"map","key":"i32","value":"i32"}
  (global (export "a") (mut i32) (i32.const 0)))
;; # a reference as a field
(module (import "field" "a" (global (mut funcref))))
;; # accessors that disagree
(module (import "field" "get:a" (func (result i32))) (import "field" "set:a" (func (param i64))))
;; # a string without a record
(module (import "field" "get:a" (func (param i32 i32) (result i32))))
;; # adding to a float
(module (import "field" "add:a" (func (param f64))))
;; # adding to a bool
(module
  ;;! {"field":"a","type":"bool"}
  (import "field" "add:a" (func (param i32))))
;; # a map accessor on a number
(module (import "field" "get:a" (func (result i32))) (import "field" "map.len:a" (func (result i64))))
;; # a plain accessor on a map
(module
  ;;! {"field":"a","type":"map","key":"i32","value":"i32"}
  (import "field" "get:a" (func (result i32))))
