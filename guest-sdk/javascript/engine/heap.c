// The allocator behind QuickJS, which keeps its own pools of small blocks.
//
// New blocks are cut from the end of the heap, so a call dirties one short run of memory. Sizes are rounded up to one
// of four classes for each power of two (…, 1024, 1280, 1536, 1792, 2048, …), and a freed block waits on its class's
// list. Blocks are never merged: the host resets the heap after each call.
#include <string.h>

#include "engine.h"

enum { PAGE = 1 << 16, SMALLEST = 32, LARGEST = 1 << 30, CLASSES = 4 * 32 };

struct block {
  size_t size; // with this header
  struct block *next_free;
};

static struct block *free_lists[CLASSES];
static uintptr_t next, end;

// The power of two by which the classes around `size` step.
static int step_of(size_t size) {
  return 29 - __builtin_clz(size - 1);
}

static struct block **free_list(size_t size) {
  int step = step_of(size);
  return &free_lists[4 * step + ((size - 1) >> step & 3)];
}

bool heap_reserve(size_t size) {
  if (end - next >= size) {
    return true;
  }
  size_t pages = size / PAGE + 1;
  size_t before = __builtin_wasm_memory_grow(0, pages);
  if (before == SIZE_MAX) {
    return false;
  }
  if (before * PAGE != end) {
    next = before * PAGE;
  }
  end = (before + pages) * PAGE;
  return true;
}

static void *allocate(void *, size_t size) {
  if (size > LARGEST) {
    return NULL;
  }
  size += sizeof(struct block);
  size = size < SMALLEST ? SMALLEST : size;
  size = ((size - 1) | ((1 << step_of(size)) - 1)) + 1;
  struct block **list = free_list(size), *block = *list;
  if (block) {
    *list = block->next_free;
  } else if (heap_reserve(size)) {
    block = (struct block *)next;
    block->size = size;
    next += size;
  }
  return block ? block + 1 : NULL;
}

static size_t usable_size(const void *pointer) {
  return pointer ? ((const struct block *)pointer - 1)->size - sizeof(struct block) : 0;
}

static void deallocate(void *, void *pointer) {
  if (pointer) {
    struct block *block = (struct block *)pointer - 1, **list = free_list(block->size);
    block->next_free = *list;
    *list = block;
  }
}

static void *allocate_zeroed(void *, size_t count, size_t size) {
  void *pointer = (uint64_t)count * size > LARGEST ? NULL : allocate(NULL, count * size);
  return pointer ? memset(pointer, 0, count * size) : NULL;
}

static void *reallocate(void *, void *pointer, size_t size) {
  size_t had = usable_size(pointer);
  if (pointer && size <= had) {
    return pointer;
  }
  void *larger = allocate(NULL, size);
  if (larger && pointer) {
    memcpy(larger, pointer, had);
    deallocate(NULL, pointer);
  }
  return larger;
}

const JSMallocFunctions heap_functions = {allocate_zeroed, allocate, deallocate, reallocate, usable_size};

void *heap_alloc(size_t size) {
  static const char full[] = "out of memory";
  void *pointer = allocate(NULL, size);
  if (!pointer) {
    host_panic(full, sizeof full - 1);
  }
  return pointer;
}

void heap_free(void *pointer) {
  deallocate(NULL, pointer);
}
