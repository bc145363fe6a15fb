// madvise(2) for physical memory, which Node has no call for. latr-vm works without it, more slowly.
#include <node_api.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

// preferHugePages(bytes)
static napi_value prefer_huge_pages(napi_env env, napi_callback_info info) {
  napi_value bytes;
  void *data = NULL;
  size_t size = 0;
  napi_get_cb_info(env, info, &(size_t){1}, &bytes, NULL, NULL);
  napi_get_buffer_info(env, bytes, &data, &size);
  uintptr_t mask = sysconf(_SC_PAGESIZE) - 1;
  uintptr_t start = ((uintptr_t)data + mask) & ~mask, end = ((uintptr_t)data + size) & ~mask;
  // Only advice: a kernel without transparent huge pages refuses it, and nothing else changes.
  if (start < end) madvise((void *)start, end - start, MADV_HUGEPAGE);
  return NULL;
}

NAPI_MODULE_INIT() {
  napi_define_properties(env, exports, 1, &(napi_property_descriptor){.utf8name = "preferHugePages", .method = prefer_huge_pages});
  return exports;
}
