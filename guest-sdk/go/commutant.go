// Package commutant is the Go SDK. A type is a struct of fields, and its exported methods are its operations:
//
//	//commutant:object
//	type Account struct {
//		Balance commutant.Field[int64]
//	}
//
//	func (a *Account) Deposit(amount int64) { a.Balance.Set(a.Balance.Get() + amount) }
//
// `commutant build` writes the exports and the manifest.
package commutant

import (
	"iter"
	"time"

	"commutant/abi"
)

// Reject refuses the call and undoes its transaction, as returning an error does. It does not return.
func Reject(message string) { abi.Reject(message) }

// Log writes a line to the host's log, as standard output and standard error do.
func Log(line string) { abi.Log(line) }

// ID is the id of the object being called.
func ID() string { return abi.ID() }

// Caller is the name of the token that made the request. It is empty without one.
func Caller() string { return abi.Caller() }

// Now is the start of the transaction, and so is time.Now. Check a deadline with [CallTime] instead.
func Now() time.Time { return time.UnixMicro(abi.Now()).UTC() }

// CallTime is the time of the running call. It is never earlier than [Now].
func CallTime() time.Time { return time.UnixMicro(abi.CallTime()).UTC() }

// Random fills data with random bytes.
func Random(data []byte) { abi.Random(data) }

// Call runs an operation of another object in the same transaction, and gives its result. An empty typeName means the
// caller's own type. If that call fails, so does the transaction, and Call does not return.
func Call[T any](typeName, id, operation string, args ...any) T {
	results := abi.Call(abi.Pack(args, typeName, id, operation))
	return abi.Convert[T](&results)
}

// Do is Call without a result.
func Do(typeName, id, operation string, args ...any) {
	abi.Call(abi.Pack(args, typeName, id, operation))
}

// Schedule sets a timer of this object, which makes the call at that time. It replaces a timer of the same name.
func Schedule(name string, at time.Time, typeName, id, operation string, args ...any) {
	abi.Schedule(at.UnixMicro(), abi.Pack(args, name, typeName, id, operation))
}

// Cancel removes this object's timer of that name, if there is one.
func Cancel(name string) { abi.Cancel(name) }

// Old gives, in a migration, a field of the version before, if it had one of that name.
func Old[T any](name string) (value T, found bool) {
	list, found := abi.Old(name)
	if found {
		value = abi.Convert[T](&list)
	}
	return value, found
}

// OldMap gives, in a migration, the entries of a map of the version before: none if it had no such field.
func OldMap[K Key, V any](name string) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		list, _ := abi.Old(name)
		for list != "" && yield(abi.Convert[K](&list), abi.Convert[V](&list)) {
		}
	}
}
