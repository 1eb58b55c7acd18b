// Evaluates the attached scripts during initialisation, and passes each call to the SDK.
//
// The build puts the scripts where the engine's own memory ends, each as its path, a zero byte, its text and another
// zero byte. An empty path ends the list.
#include <string.h>

#include "engine.h"

#define EXPORT(name) __attribute__((export_name(name)))

enum {
  // The linker gives the stack 512 KiB.
  STACK_BYTES = 480 << 10,
  // What a call can allocate before memory must grow.
  SPARE_BYTES = 1 << 20,
  // What a call can allocate before cycles are collected, which dirties every object.
  UNCOLLECTED_BYTES = 4 << 20,
};

// The SDK's globals come first, since the type's top level may use them.
static const char boot[] = "import { load } from 'commutant/runtime.js';"
                           "import * as type from 'src/main.js';"
                           "export const { run, describe } = load(type);";

extern const char __heap_end[];

static JSContext *context;
static JSValue run, describe;

_Noreturn void fail(JSContext *js) {
  static const char source[] =
      "(error) => error instanceof Error ? `${error}\n${error.stack}`.split('\\n')"
      ".filter((line) => !/^ +at .*\\b(commutant[/:]|native\\))/.test(line)).join('\\n').trim()"
      ": typeof error == 'object' && error ? JSON.stringify(error) : String(error)";
  static const char unknown[] = "an exception that has no text, perhaps for lack of memory";
  JSValue error = JS_GetException(js);
  JSValue show = JS_Eval(js, source, sizeof source - 1, "commutant:fail", JS_EVAL_TYPE_GLOBAL);
  JSValue shown = JS_Call(js, show, JS_UNDEFINED, 1, &error);
  size_t len;
  const char *text = JS_ToCStringLen(js, &len, JS_IsString(shown) ? shown : error);
  host_panic(text ? text : unknown, text ? len : sizeof unknown - 1);
}

// Runs pending jobs until none is left, and ends the call if `value` is an exception or a promise that was not kept.
static void settle(JSContext *js, JSValue value) {
  int ran = JS_IsException(value) ? -1 : 1;
  for (JSContext *job; ran > 0;) {
    ran = JS_ExecutePendingJob(JS_GetRuntime(js), &job);
  }
  JSPromiseStateEnum state = JS_PromiseState(js, value);
  if (state == JS_PROMISE_REJECTED) {
    JS_Throw(js, JS_PromiseResult(js, value));
  } else if (state == JS_PROMISE_PENDING && ran == 0) {
    JS_ThrowPlainError(js, "the code awaits a promise that nothing will settle");
  } else if (ran == 0) {
    return;
  }
  fail(js);
}

static int export_imports(JSContext *js, JSModuleDef *module) {
  return JS_SetModuleExport(js, module, "default", imports_object(js));
}

static JSModuleDef *compile(JSContext *js, const char *path, const char *text) {
  JSValue module = JS_Eval(js, text, strlen(text), path, JS_EVAL_TYPE_MODULE | JS_EVAL_FLAG_COMPILE_ONLY);
  return JS_IsException(module) ? NULL : JS_VALUE_GET_PTR(module);
}

static JSModuleDef *load_module(JSContext *js, const char *name, void *) {
  if (!strcmp(name, "commutant:engine")) {
    JSModuleDef *module = JS_NewCModule(js, name, export_imports);
    JS_AddModuleExport(js, module, "default");
    return module;
  }
  if (!strcmp(name, "commutant")) {
    return compile(js, name, "export * from 'commutant/index.js'");
  }
  for (const char *path = __heap_end, *text; *path; path = text + strlen(text) + 1) {
    text = path + strlen(path) + 1;
    if (!strcmp(path, name)) {
      return compile(js, path, text);
    }
  }
  JS_ThrowReferenceError(js, "cannot import '%s': only 'commutant' and the .js files under src/ are attached", name);
  return NULL;
}

__attribute__((constructor)) static void initialize(void) {
  JSRuntime *runtime = JS_NewRuntime2(&heap_functions, NULL);
  JSContext *js = context = runtime ? JS_NewContext(runtime) : NULL;
  if (!js) {
    __builtin_trap();
  }
  JS_SetMaxStackSize(runtime, STACK_BYTES);
  JS_SetModuleLoaderFunc(runtime, NULL, load_module, NULL);
  JSModuleDef *module = compile(js, "commutant:boot", boot);
  if (!module) {
    fail(js);
  }
  settle(js, JS_EvalFunction(js, JS_MKPTR(JS_TAG_MODULE, module)));
  JSValue exports = JS_GetModuleNamespace(js, module);
  run = JS_GetPropertyStr(js, exports, "run");
  describe = JS_GetPropertyStr(js, exports, "describe");

  JS_RunGC(runtime);
  JSMemoryUsage usage;
  JS_ComputeMemoryUsage(runtime, &usage);
  JS_SetGCThreshold(runtime, usage.malloc_size + UNCOLLECTED_BYTES);
  heap_reserve(SPARE_BYTES);
  forget_seed();
}

// Every operation, invariant and migration.
EXPORT("_run") void run_call(void) {
  settle(context, JS_Call(context, run, JS_UNDEFINED, 0, NULL));
}

// For the build: sets the result to `{"manifest": […], "hostFunctions": […]}`.
EXPORT("_describe") void describe_type(void) {
  settle(context, JS_Call(context, describe, JS_UNDEFINED, 0, NULL));
}
