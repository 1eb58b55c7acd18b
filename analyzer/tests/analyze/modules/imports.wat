;; # an unknown function
(module (import "env" "open_socket" (func)))
;; # an unknown module
(module (import "wasi_unstable" "fd_write" (func (param i32 i32 i32 i32) (result i32))))
;; # an unknown accessor
(module (import "field" "swap:a" (func)))
;; # wrong signatures: commutant
(module (import "commutant" "now" (func (result i32))))
;; # wrong signatures: WASI
(module (import "wasi_snapshot_preview1" "fd_seek" (func (param i32 i32 i32 i32) (result i32))))
;; # wrong signatures: host
(module (import "host" "mail" (func)))
;; # wrong signatures: by name
(module (import "field" "get" (func (result i32))))
;; # a memory
(module (import "env" "memory" (memory 1)))
;; # a table
(module (import "env" "table" (table 1 funcref)))
;; # a tag
(module (import "env" "oops" (tag)))
;; # a global of another module
(module (import "env" "__stack_pointer" (global (mut i32))))
;; # an immutable field
(module (import "field" "a" (global i32)))
