// What `test_managed_sdks.py` asks of Go beyond the conformance type.
package main

import (
	secure "crypto/rand"
	"errors"
	"fmt"
	older "math/rand"
	"math/rand/v2"
	"strings"
	"time"

	"commutant"
)

type Money int64

type Order struct {
	Item  string        `json:"item"`
	Delay time.Duration `json:"delay"`
}

var early = rand.Float64()

//commutant:object
type Extras struct {
	Balance commutant.Field[Money]
	Hits    commutant.Counter[uint32] `default:"5"`
	Doc     commutant.Field[any]      `default:"{\"a\":[1]}"`
	Table   commutant.Map[int32, int] `name:"squares"`
}

//commutant:invariant
func (e *Extras) solvent() error {
	if e.Balance.Get() < 0 || rand.Float64() >= 1 {
		return errors.New("overdrawn")
	}
	return nil
}

func (e *Extras) Deposit(amount Money) Money {
	e.Balance.Set(e.Balance.Get() + amount)
	return e.Balance.Get()
}

func (e *Extras) Hit(times int64) { e.Hits.Add(times) }

func (e *Extras) Fill(count int32) {
	for key := range count {
		e.Table.Set(key, int(key)*int(key))
	}
}

func (e *Extras) Keys(after, through int32, down bool, limit uint32) []int32 {
	entries := e.Table.Range().After(after).Through(through).Limit(int(limit))
	if down {
		entries = entries.Reverse()
	}
	keys := []int32{}
	for key := range entries.All() {
		keys = append(keys, key)
	}
	return keys
}

func (e *Extras) Echo(value any) any {
	e.Doc.Set(value)
	return e.Doc.Get()
}

func (e *Extras) Narrow(other string, amount int32) int32 {
	commutant.Do("", other, "hit", 1)
	return commutant.Call[int32]("", other, "deposit", amount)
}

func (e *Extras) Draws() []any {
	return []any{early + rand.Float64(), older.Int63(), secure.Text()}
}

func (e *Extras) Millis() int64 { return time.Now().UnixMilli() }

func (e *Extras) Index(at int32) int32 { return []int32{1, 2, 3}[at] }

func (e *Extras) Churn(rounds int32) (total int32) {
	for range rounds {
		total += int32(len(strings.Repeat(commutant.ID(), 1000)))
	}
	return total
}

//commutant:name hand_over
func (e *Extras) HandOver(order Order) Order {
	done := make(chan Order)
	go func() {
		time.Sleep(order.Delay)
		fmt.Println("handing over", order.Item)
		done <- Order{Item: strings.ToUpper(order.Item)}
	}()
	return <-done
}
