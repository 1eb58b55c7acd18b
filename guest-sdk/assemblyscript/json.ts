// JSON values, which AssemblyScript's standard library lacks. A number keeps its digits, so 64-bit integers are exact.

export enum JsonKind {
  Null,
  Boolean,
  Number,
  String,
  Array,
  Object,
}

const KIND_NAMES: StaticArray<string> = ["null", "a boolean", "a number", "a string", "an array", "an object"];

/** One JSON value. Using it as another kind than it is throws. */
@final
export class Json {
  private items: Json[] | null = null;
  private members: Map<string, Json> | null = null;

  /** `new Json()` is JSON's `null`. */
  constructor(
    readonly kind: JsonKind = JsonKind.Null,
    private text: string = "null",
  ) {
    if (kind == JsonKind.Array) {
      this.items = [];
    } else if (kind == JsonKind.Object) {
      this.members = new Map();
    }
  }

  static array(): Json {
    return new Json(JsonKind.Array);
  }

  static object(): Json {
    return new Json(JsonKind.Object);
  }

  static parse(text: string): Json {
    const parser = new Parser(text);
    const value = parser.value();
    parser.check(parser.peek() < 0);
    return value;
  }

  /** From a bool, a number, a string, a `Json` or an array of those. A float that JSON lacks becomes `null`. */
  static from<T>(value: T): Json {
    if (isBoolean<T>()) {
      return new Json(JsonKind.Boolean, value ? "true" : "false");
    } else if (isInteger<T>()) {
      return new Json(JsonKind.Number, isSigned<T>() ? (value as i64).toString() : (value as u64).toString());
    } else if (isFloat<T>()) {
      return isFinite(value as f64) ? new Json(JsonKind.Number, (value as f64).toString()) : new Json();
    } else if (isString<T>()) {
      return new Json(JsonKind.String, value as string);
    } else if (isArray<T>(value)) {
      const array = Json.array();
      for (let i = 0; i < value.length; i++) {
        array.push(value[i]);
      }
      return array;
    } else {
      return value as Json;
    }
  }

  /** As a bool, a number or a string. An integer must fit. */
  as<T>(): T {
    if (isBoolean<T>()) {
      return (this.expect(JsonKind.Boolean).text == "true") as T;
    } else if (isInteger<T>()) {
      const text = this.expect(JsonKind.Number).text;
      const dot = text.indexOf(".");
      const digits = dot > 0 && text.slice(dot + 1).replaceAll("0", "") == "" ? text.slice(0, dot) : text;
      const value = (isSigned<T>() ? I64.parseInt(digits, 10) : U64.parseInt(digits, 10)) as T;
      if (Json.from(value).text != digits && digits != "-0") {
        throw new Error(`expected ${nameof<T>()}, found ${text}`);
      }
      return value;
    } else if (isFloat<T>()) {
      return F64.parseFloat(this.expect(JsonKind.Number).text) as T;
    } else if (isString<T>()) {
      return this.expect(JsonKind.String).text as T;
    } else {
      if (idof<T>() != idof<Json>()) {
        throw new Error(`JSON cannot be read as a ${nameof<T>()}`);
      }
      return changetype<T>(this);
    }
  }

  private expect(kind: JsonKind): Json {
    if (this.kind != kind) {
      throw new Error(`expected ${KIND_NAMES[kind]} in JSON, found ${KIND_NAMES[this.kind]}`);
    }
    return this;
  }

  get length(): i32 {
    return this.expect(JsonKind.Array).items!.length;
  }

  at(index: i32): Json {
    return this.expect(JsonKind.Array).items![index];
  }

  push<T>(value: T): Json {
    this.expect(JsonKind.Array).items!.push(Json.from(value));
    return this;
  }

  keys(): string[] {
    return this.expect(JsonKind.Object).members!.keys();
  }

  has(key: string): bool {
    return this.expect(JsonKind.Object).members!.has(key);
  }

  /** An absent member is JSON's `null`. */
  get(key: string): Json {
    return this.has(key) ? this.members!.get(key) : new Json();
  }

  set<T>(key: string, value: T): Json {
    this.expect(JsonKind.Object).members!.set(key, Json.from(value));
    return this;
  }

  delete(key: string): void {
    this.expect(JsonKind.Object).members!.delete(key);
  }

  /** The JSON text. */
  toString(): string {
    const parts: string[] = [];
    this.write(parts);
    return parts.join("");
  }

  private write(parts: string[]): void {
    if (this.kind == JsonKind.Array) {
      parts.push("[");
      for (let i = 0; i < this.length; i++) {
        parts.push(i > 0 ? "," : "");
        this.at(i).write(parts);
      }
      parts.push("]");
    } else if (this.kind == JsonKind.Object) {
      const keys = this.keys();
      parts.push("{");
      for (let i = 0; i < keys.length; i++) {
        parts.push(i > 0 ? "," : "");
        quote(keys[i], parts);
        parts.push(":");
        this.get(keys[i]).write(parts);
      }
      parts.push("}");
    } else if (this.kind == JsonKind.String) {
      quote(this.text, parts);
    } else {
      parts.push(this.text);
    }
  }
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SPACE = 0x20;

function quote(text: string, parts: string[]): void {
  let start = 0;
  parts.push('"');
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code < SPACE || code == QUOTE || code == BACKSLASH) {
      parts.push(text.slice(start, i));
      parts.push(code < SPACE ? "\\u" + code.toString(16).padStart(4, "0") : "\\" + text.charAt(i));
      start = i + 1;
    }
  }
  parts.push(start > 0 ? text.slice(start) : text);
  parts.push('"');
}

class Parser {
  private at: i32 = 0;

  constructor(private text: string) {}

  check(valid: bool): void {
    if (!valid) {
      throw new Error(`invalid JSON at position ${this.at}`);
    }
  }

  /** Skips white space, and gives the next character's code, or -1 at the end. */
  peek(): i32 {
    this.skip(" \t\r\n");
    return this.text.charCodeAt(this.at);
  }

  /** Skips up to `most` characters of the set, and counts them. */
  private skip(set: string, most: i32 = i32.MAX_VALUE): i32 {
    const start = this.at;
    for (let i = 0; i < set.length && this.at - start < most; i++) {
      if (set.charCodeAt(i) == this.text.charCodeAt(this.at)) {
        this.at++;
        i = -1;
      }
    }
    return this.at - start;
  }

  private eat(token: string): bool {
    this.peek();
    // @ts-expect-error: the typings leave out the second parameter.
    const found = this.text.startsWith(token, this.at);
    this.at += found ? token.length : 0;
    return found;
  }

  value(): Json {
    if (this.eat("[")) {
      const array = Json.array();
      for (let first = true; !this.eat("]"); first = false) {
        this.check(first || this.eat(","));
        array.push(this.value());
      }
      return array;
    } else if (this.eat("{")) {
      const object = Json.object();
      for (let first = true; !this.eat("}"); first = false) {
        this.check(first || this.eat(","));
        const key = this.string();
        this.check(this.eat(":"));
        object.set(key, this.value());
      }
      return object;
    } else if (this.peek() == QUOTE) {
      return Json.from(this.string());
    } else if (this.eat("true")) {
      return Json.from(true);
    } else if (this.eat("false")) {
      return Json.from(false);
    }
    return this.eat("null") ? new Json() : this.number();
  }

  private number(): Json {
    const digits = "0123456789";
    const start = this.at;
    this.skip("-", 1);
    this.check(this.skip("0", 1) > 0 || this.skip(digits) > 0);
    this.check(this.skip(".", 1) == 0 || this.skip(digits) > 0);
    if (this.skip("eE", 1) > 0) {
      this.skip("+-", 1);
      this.check(this.skip(digits) > 0);
    }
    return new Json(JsonKind.Number, this.text.slice(start, this.at));
  }

  private string(): string {
    this.check(this.eat('"'));
    const parts: string[] = [];
    let start = this.at;
    for (let code = 0; code != QUOTE;) {
      code = this.text.charCodeAt(this.at);
      this.check(code >= SPACE);
      this.at++;
      if (code == QUOTE || code == BACKSLASH) {
        parts.push(this.text.slice(start, this.at - 1));
        if (code == BACKSLASH) {
          parts.push(this.escape());
        }
        start = this.at;
      }
    }
    return parts.join("");
  }

  private escape(): string {
    if (this.skip("u", 1) > 0) {
      this.check(this.skip("0123456789abcdefABCDEF", 4) == 4);
      return String.fromCharCode(I32.parseInt(this.text.slice(this.at - 4, this.at), 16));
    }
    const escapes = '"\\/bfnrt';
    this.check(this.skip(escapes, 1) > 0);
    return '"\\/\b\f\n\r\t'.charAt(escapes.indexOf(this.text.charAt(this.at - 1)));
  }
}
