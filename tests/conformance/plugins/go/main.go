// The plugin type in Go.
package main

//commutant:host
var repeat func(text string, times int64) string

//commutant:object
type Plugin struct{}

func (Plugin) Shout(text string, times int64) string { return repeat(text, times) }
