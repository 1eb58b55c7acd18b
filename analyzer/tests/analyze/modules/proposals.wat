;; # the allowed ones
(module
  (memory 1) (memory $second 1)
  (type $cell (struct (field (mut i32))))
  (func (export "f") (result i32 i32)
    (memory.fill $second (i32.const 0) (i32.extend8_s (i32.const 0)) (i32.trunc_sat_f32_s (f32.const 0)))
    (i32x4.extract_lane 0 (v128.load (i32.const 0)))
    (struct.get $cell 0 (struct.new_default $cell))))
;; # a shared memory
(module (memory 1 1 shared))
;; # an atomic instruction
(module (func atomic.fence))
;; # a 64-bit memory
(module (memory i64 1))
;; # a 64-bit table
(module (table i64 1 funcref))
;; # relaxed SIMD
(module (func (param v128) (drop (i32x4.relaxed_trunc_f32x4_s (local.get 0)))))
;; # custom page sizes
(module (memory 1 (pagesize 1)))
;; # stack switching
(module (type $f (func)) (type (cont $f)))
;; # legacy exceptions
(module (func try catch_all end))
;; # wide arithmetic
(module (func (result i64 i64) (i64.mul_wide_s (i64.const 0) (i64.const 0))))
;; # a shared global
(module (global (shared i32) (i32.const 0)))
;; # a component, as text
(component)
;; # a component, as a binary
(module binary "\00asm\0d\00\01\00")
;; # an error that only quotes the name of one
(module (func (export "threads")) (func (export "threads")))
;; # invalid code
(module (func) (func (export "f") (result i32)))
;; # invalid text
(module
  (func i32.ad))
;; # a truncated binary
(module binary "\00asm\01\00\00\00\01")
;; # only a comment
;; nothing
