// The two clocks in Go.
package main

import "commutant"

//commutant:object
type Clocks struct{}

func (Clocks) Began() int64  { return commutant.Now().UnixMicro() }
func (Clocks) Called() int64 { return commutant.CallTime().UnixMicro() }
