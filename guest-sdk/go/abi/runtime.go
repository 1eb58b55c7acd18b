// Fits Go's runtime to a host that starts every call from a snapshot taken after initialisation.

package abi

import (
	"fmt"
	"runtime"
	"strings"
	"unsafe"
)

// Check rejects the call if an operation returned an error.
func Check(err error) {
	if err != nil {
		Reject(err.Error())
	}
}

// Recover, when deferred, hands a panic to the caller with its text and the type's own frames.
func Recover() {
	cause := recover()
	if cause == nil {
		return
	}
	message := fmt.Sprint(cause)
	callers := make([]uintptr, 32)
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers)])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if strings.HasPrefix(frame.Function, "main.") && !strings.HasPrefix(frame.Function, "main._") {
			message += fmt.Sprintf("\n    at %s (%s:%d)", frame.Function, frame.File, frame.Line)
		}
	}
	trap(message)
}

// What a call can allocate before memory must grow.
const spareBytes = 1 << 20

var sink any

// Warm ends initialisation. It leaves the heap with free room and with an open span for each small size, so that a
// call which allocates neither grows memory nor rewrites the allocator's tables.
func Warm() {
	sink = make([]byte, spareBytes)
	sink = nil
	runtime.GC()
	for size := 8; size <= 512; size += 8 {
		sink = make([]byte, size)
		sink = make([]*byte, size/8)
	}
	sink = fmt.Sprint(0)
}

// Reseed gives math/rand, math/rand/v2 and hash/maphash new numbers. They draw on the thread's generator, which
// mrandinit seeds from the global one. The runtime offers no way to do this, so the build passes -checklinkname=0.
func Reseed() {
	var seed [4]uint64
	wasiRandom(ptr(&seed), int32(unsafe.Sizeof(seed)))
	reseed(seed)
}

func reseed(seed [4]uint64) {
	m := acquirem()
	chacha8Init(ptr(&globalRand.state), seed)
	mrandinit(m)
	releasem(m)
}

// CheckReseed stops the deploy if this version of Go keeps its generator in some other way than Reseed assumes.
func CheckReseed() {
	draw := func(seed uint64) uint64 {
		reseed([4]uint64{seed})
		return runtimeRand()
	}
	if first, other, again := draw(1), draw(2), draw(1); first != again || first == other {
		trap("the Go SDK cannot seed the random numbers of " + runtime.Version())
	}
}

// Only the start of the runtime's variable, up to its generator.
//
//go:linkname globalRand runtime.globalRand
var globalRand struct {
	lock  uintptr
	seed  [32]byte
	state uint64
}

//go:linkname chacha8Init internal/chacha8rand.(*State).Init64
func chacha8Init(state ptr, seed [4]uint64)

//go:linkname acquirem runtime.acquirem
func acquirem() ptr

//go:linkname releasem runtime.releasem
func releasem(m ptr)

//go:linkname mrandinit runtime.mrandinit
func mrandinit(m ptr)

//go:linkname runtimeRand runtime.rand
func runtimeRand() uint64
