// The conformance type in Go.
package main

import (
	"encoding/json"
	"fmt"
	"iter"
	"strings"
	"time"

	"commutant"
)

//commutant:object
type Object struct {
	Flag    commutant.Field[bool]  `default:"true"`
	Small   commutant.Field[int32] `default:"-7"`
	Count   commutant.Field[uint32]
	Balance commutant.Field[int64]
	Big     commutant.Field[uint64]
	Ratio   commutant.Field[float32] `default:"1.5"`
	Mean    commutant.Field[float64]
	Owner   commutant.Field[string] `default:"no \"body\""`
	Blob    commutant.Field[[]byte]
	Meta    commutant.Field[any]
	Visits  commutant.Counter[int64]
	Ceiling commutant.Field[int64] `default:"1000" was:"cap"`
	Stock   commutant.Map[string, int64]
	Notes   commutant.Map[int64, string]
}

func swap[T any](field commutant.Field[T], value T) T {
	before := field.Get()
	field.Set(value)
	return before
}

func put[T any](field commutant.Field[T], value T) T {
	field.Set(value)
	return value
}

func list[K, V any](entries iter.Seq2[K, V]) string {
	var text strings.Builder
	for key, value := range entries {
		fmt.Fprintf(&text, "%v=%v;", key, value)
	}
	return text.String()
}

//commutant:invariant
func (o *Object) Capped() bool { return o.Balance.Get() <= o.Ceiling.Get() }

//commutant:migration
func (o *Object) Upgrade() {
	if cents, found := commutant.Old[int64]("cents"); found {
		o.Balance.Set(cents / 100)
	}
	for item, amount := range commutant.OldMap[string, int64]("shelf") {
		o.Stock.Set(item, amount)
	}
}

func (o *Object) Mark(on bool) bool          { return swap(o.Flag, on) }
func (o *Object) Shift(by int32) int32       { return put(o.Small, o.Small.Get()+by) }
func (o *Object) Bump(by uint32) uint32      { return put(o.Count, o.Count.Get()+by) }
func (o *Object) Grow(by uint64) uint64      { return put(o.Big, o.Big.Get()+by) }
func (o *Object) Scale(by float32) float32   { return put(o.Ratio, o.Ratio.Get()*by) }
func (o *Object) Blend(x float64) float64    { return put(o.Mean, (o.Mean.Get()+x)/2) }
func (o *Object) Deposit(amount int64) int64 { return put(o.Balance, o.Balance.Get()+amount) }

func (o *Object) Withdraw(amount int64) (int64, error) {
	left := put(o.Balance, o.Balance.Get()-amount)
	if left < 0 {
		return 0, fmt.Errorf("short by %d", -left)
	}
	return left, nil
}

func (o *Object) Allow(most int64)          { o.Ceiling.Set(most) }
func (o *Object) Rename(to string) string   { return swap(o.Owner, to) }
func (o *Object) Append(data []byte) []byte { return put(o.Blob, append(o.Blob.Get(), data...)) }

func (o *Object) Annotate(value json.RawMessage) any { return swap[any](o.Meta, value) }

func (o *Object) Sum(numbers []int64) int64 {
	total := o.Balance.Get()
	for _, number := range numbers {
		total += number
	}
	return total
}

func (o *Object) Greet(greeting string) string {
	return fmt.Sprintf("%s, %s! You have %d.", greeting, o.Owner.Get(), o.Balance.Get())
}

func (o *Object) Visit(times int64)                 { o.Visits.Add(times) }
func (o *Object) Restock(item string, amount int64) { o.Stock.Add(item, amount) }
func (o *Object) Put(item string, amount int64)     { o.Stock.Set(item, amount) }

func (o *Object) Level(item string) int64 {
	if level, found := o.Stock.Get(item); found {
		return level
	}
	return -1
}

func (o *Object) Discard(item string)         { o.Stock.Delete(item) }
func (o *Object) Kinds() int                  { return o.Stock.Len() }
func (o *Object) Listing() string             { return list(o.Stock.All()) }
func (o *Object) Note(key int64, text string) { o.Notes.Set(key, text) }

func (o *Object) Span(low, high int64, down bool, limit uint32) string {
	notes := o.Notes.Range().From(low).Before(high).Limit(int(limit))
	if down {
		notes = notes.Reverse()
	}
	return list(notes.All())
}

func (o *Object) Transfer(to string, amount int64) int64 {
	o.Balance.Set(o.Balance.Get() - amount)
	return commutant.Call[int64]("", to, "deposit", amount)
}

func (o *Object) Ask(kind, id string) string {
	return commutant.Call[string](kind, id, "greet", "Hello")
}

func (o *Object) Crash(text string) {
	o.Balance.Set(1)
	panic("crashed: " + text)
}

func (o *Object) Say(text string) { commutant.Log("said " + text) }
func (o *Object) Whoami() string  { return commutant.ID() }
func (o *Object) Who() string     { return commutant.Caller() }
func (o *Object) Clock() int64    { return commutant.Now().UnixMicro() }

func (o *Object) Dice(n uint32) []byte {
	data := make([]byte, n)
	commutant.Random(data)
	return data
}

func (o *Object) Remind(name string, at, amount int64) {
	commutant.Schedule(name, time.UnixMicro(at), "", commutant.ID(), "deposit", amount)
}

func (o *Object) Forget(name string) { commutant.Cancel(name) }
