// Go values as the bytes and packed lists of the guest ABI. Bytes are held in strings, which imports take directly.

package abi

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strings"
	"unsafe"
)

type tag byte

const (
	tagBool tag = iota
	tagI32
	tagU32
	tagI64
	tagU64
	tagF32
	tagF64
	tagString
	tagBytes
	tagJSON
)

// Zero for the types whose values carry a length.
var widths = [tagJSON + 1]int{1, 4, 4, 8, 8, 4, 8}

// tagOf must agree with valueType in cmd/build.
func tagOf(t reflect.Type) tag {
	switch t.Kind() {
	case reflect.Bool:
		return tagBool
	case reflect.Int32:
		return tagI32
	case reflect.Uint32:
		return tagU32
	case reflect.Int64, reflect.Int:
		return tagI64
	case reflect.Uint64, reflect.Uint:
		return tagU64
	case reflect.Float32:
		return tagF32
	case reflect.Float64:
		return tagF64
	case reflect.String:
		return tagString
	}
	if t == reflect.TypeFor[[]byte]() {
		return tagBytes
	}
	return tagJSON
}

var (
	marshal   func(value any) ([]byte, error)
	unmarshal func(text string, into any) error
)

// UseJSON must precede the first JSON value. Where nothing calls it, the linker drops most of encoding/json.
func UseJSON() {
	marshal = json.Marshal
	unmarshal = func(text string, into any) error {
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		return decoder.Decode(into)
	}
}

func toJSON(value any) string {
	text, err := marshal(value)
	if err != nil {
		panic(err)
	}
	return view(text)
}

func fromJSON[T any](text string) T {
	var value T
	if err := unmarshal(text, &value); err != nil {
		panic(err)
	}
	return value
}

func view(data []byte) string {
	return unsafe.String(unsafe.SliceData(data), len(data))
}

// encode lends the bytes of *value. Wasm is little-endian, so a number's bytes are the number itself.
func encode[T any](value *T) string {
	switch t := tagOf(reflect.TypeFor[T]()); t {
	case tagJSON:
		return toJSON(*value)
	case tagBytes:
		return view(*(*[]byte)(ptr(value)))
	case tagString:
		return *(*string)(ptr(value))
	default:
		return unsafe.String((*byte)(ptr(value)), widths[t])
	}
}

// decode copies a value out of bytes of its own type.
func decode[T any](data string) (value T) {
	switch t := tagOf(reflect.TypeFor[T]()); t {
	case tagJSON:
		// The copy lets data stay on its caller's stack.
		return fromJSON[T](strings.Clone(data))
	case tagBytes:
		*(*[]byte)(ptr(&value)) = []byte(data)
	case tagString:
		*(*string)(ptr(&value)) = strings.Clone(data)
	default:
		copy(unsafe.Slice((*byte)(ptr(&value)), widths[t]), data)
	}
	return value
}

// Pack makes a packed list of names and then values.
func Pack(values []any, names ...string) string {
	UseJSON()
	list := make([]byte, 0, 128)
	for _, name := range names {
		list = appendSized(list, tagString, name)
	}
	for _, value := range values {
		list = appendValue(list, value)
	}
	return view(list)
}

func appendSized(list []byte, t tag, data string) []byte {
	return append(binary.LittleEndian.AppendUint32(append(list, byte(t)), uint32(len(data))), data...)
}

func appendValue(list []byte, value any) []byte {
	t, v := tagJSON, reflect.ValueOf(value)
	if value != nil {
		t = tagOf(v.Type())
	}
	var bits uint64
	switch t {
	case tagJSON:
		return appendSized(list, t, toJSON(value))
	case tagBytes:
		return appendSized(list, t, view(v.Bytes()))
	case tagString:
		return appendSized(list, t, v.String())
	case tagI32, tagI64:
		bits = uint64(v.Int())
	case tagU32, tagU64:
		bits = v.Uint()
	case tagF32:
		bits = uint64(math.Float32bits(float32(v.Float())))
	case tagF64:
		bits = math.Float64bits(v.Float())
	case tagBool:
		if v.Bool() {
			bits = 1
		}
	}
	return binary.LittleEndian.AppendUint64(append(list, byte(t)), bits)[:len(list)+1+widths[t]]
}

// split takes the first value off a packed list.
func split(list *string) (t tag, data string) {
	t, rest := tag((*list)[0]), (*list)[1:]
	size := widths[t]
	if size == 0 {
		size, rest = int(decode[uint32](rest)), rest[4:]
	}
	*list = rest[size:]
	return t, rest[:size]
}

// Next takes the first value off a packed list, where it is known to be a T.
func Next[T any](list *string) T {
	_, data := split(list)
	return decode[T](data)
}

// Convert takes the first value off a packed list, and panics unless a T can hold it.
func Convert[T any](list *string) T {
	if *list == "" {
		panic(fmt.Sprintf("expected a value of type %v, found none", reflect.TypeFor[T]()))
	}
	UseJSON()
	t, data := split(list)
	if t == tagOf(reflect.TypeFor[T]()) {
		return decode[T](data)
	} else if t == tagJSON {
		return fromJSON[T](data)
	}
	found := natural(t, data)
	if value, ok := found.(T); ok {
		return value
	}
	return fromJSON[T](toJSON(found))
}

func natural(t tag, data string) any {
	switch t {
	case tagBool:
		return decode[bool](data)
	case tagI32:
		return decode[int32](data)
	case tagU32:
		return decode[uint32](data)
	case tagI64:
		return decode[int64](data)
	case tagU64:
		return decode[uint64](data)
	case tagF32:
		return float64(decode[float32](data))
	case tagF64:
		return decode[float64](data)
	case tagString:
		return decode[string](data)
	default:
		return decode[[]byte](data)
	}
}
