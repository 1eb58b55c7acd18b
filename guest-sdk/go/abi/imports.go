// Package abi is the guest ABI in Go: the host's imports, values as bytes, and what generated code calls.
// Types use package commutant instead.
package abi

import "unsafe"

// The host reads and writes these ranges only while an import runs, and Go cannot move a stack during one.
type ptr = unsafe.Pointer

//go:wasmimport field get
//go:noescape
func fieldGet(name string, room ptr, size int32) int32

//go:wasmimport field set
//go:noescape
func fieldSet(name, value string)

// Add adds to an integer field.
//
//go:wasmimport field add
//go:noescape
func Add(name string, amount int64)

//go:wasmimport field map.get
//go:noescape
func mapGet(name, key string, room ptr, size int32) int32

//go:wasmimport field map.set
//go:noescape
func mapSet(name, key, value string)

//go:wasmimport field map.add
//go:noescape
func mapAdd(name, key string, amount int64)

//go:wasmimport field map.delete
//go:noescape
func mapDelete(name, key string)

// MapLen counts a map's entries.
//
//go:wasmimport field map.len
//go:noescape
func MapLen(name string) int64

//go:wasmimport field map.range
//go:noescape
func mapRange(name string, low ptr, lowLen int32, high ptr, highLen, flags, limit int32, room ptr, size int32) int32

//go:wasmimport commutant arg
//go:noescape
func arg(index int32, room ptr)

//go:wasmimport commutant arg_len
func argLen(index int32) int32

//go:wasmimport commutant result
//go:noescape
func result(value string)

// Reject refuses the call, and does not return.
//
//go:wasmimport commutant reject
//go:noescape
func Reject(message string)

//go:wasmimport commutant panic
//go:noescape
func trap(message string)

// Log writes a line to the host's log.
//
//go:wasmimport commutant log
//go:noescape
func Log(line string)

//go:wasmimport commutant id
//go:noescape
func id(room ptr, size int32) int32

//go:wasmimport commutant caller
//go:noescape
func caller(room ptr, size int32) int32

// Now is the start of the transaction in microseconds since 1970.
//
//go:wasmimport commutant now
func Now() int64

// CallTime is the time of the running call in microseconds since 1970.
//
//go:wasmimport commutant call_time
func CallTime() int64

//go:wasmimport commutant random
//go:noescape
func random(room ptr, size int32)

//go:wasmimport commutant call
//go:noescape
func call(list string, room ptr, size int32) int32

// Schedule sets a timer from a packed list.
//
//go:wasmimport commutant schedule
//go:noescape
func Schedule(at int64, list string)

// Cancel removes a timer.
//
//go:wasmimport commutant cancel
//go:noescape
func Cancel(name string)

//go:wasmimport commutant old
//go:noescape
func old(name string, room ptr, size int32) int32

//go:wasmimport commutant take
//go:noescape
func take(room ptr)

//go:wasmimport wasi_snapshot_preview1 random_get
//go:noescape
func wasiRandom(room ptr, size int32) int32
