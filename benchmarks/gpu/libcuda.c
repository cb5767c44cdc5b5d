/* A stand-in for NVIDIA's libcuda with one A100, whose memory is the host's.
 *
 * The real cuda-bindings loads it, so every argument arrives as a driver would get it. To add a
 * call, define it under its name without a version suffix. `libcuda.py` supplies the kernels.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SUCCESS, INVALID_VALUE, OUT_OF_MEMORY, INVALID_IMAGE = 200, INVALID_CONTEXT };
enum { INVALID_HANDLE = 400, NOT_FOUND = 500, MOST_ARGUMENTS = 64 };

typedef void Grid(uint64_t *arguments, int threads);
typedef struct { Grid *grid; int arguments; char *ptx; } Module;

/* What the test sets, and what it reads. */
Grid *(*compile)(const char *ptx, int *arguments);
size_t largest_allocation = SIZE_MAX;
atomic_int allocations, refusals, streams, contexts, launches, waits_with_gil;

static char the_context, the_stream;
static _Thread_local int depth;

#define REQUIRE(condition, status) do { if (!(condition)) return status; } while (0)
#define IN_CONTEXT REQUIRE(depth, INVALID_CONTEXT)
#define ON_STREAM IN_CONTEXT; REQUIRE(stream == &the_stream, INVALID_HANDLE)

static void wait_for_card(void) {
    int (*holds_gil)(void) = dlsym(RTLD_DEFAULT, "PyGILState_Check");
    waits_with_gil += holds_gil();
}

int cuGetProcAddress_v2(const char *name, void **found, int version, uint64_t flags, int *status) {
    if (!strcmp(name, "cuGetProcAddress")) name = __func__; /* CUDA 12's bindings ask for it */
    *found = dlsym(dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD), name);
    if (status) *status = !*found;
    return SUCCESS;
}

int cuInit(unsigned flags) { return flags ? INVALID_VALUE : SUCCESS; }
int cuDriverGetVersion(int *version) { *version = 13000; return SUCCESS; }
int cuDeviceGetCount(int *count) { *count = 1; return SUCCESS; }
int cuDeviceGet(int *device, int ordinal) { *device = 0; return ordinal ? INVALID_VALUE : SUCCESS; }
int cuDeviceTotalMem(size_t *bytes, int device) { *bytes = (size_t)40 << 30; return SUCCESS; }

int cuDeviceGetName(char *name, int length, int device) {
    snprintf(name, length, "C stand-in for A100");
    return SUCCESS;
}

int cuDeviceGetAttribute(int *value, int attribute, int device) {
    switch (attribute) {
    case 13: *value = 1410000; return SUCCESS; /* kilohertz */
    case 16: *value = 108; return SUCCESS;     /* multiprocessors */
    case 75: *value = 8; return SUCCESS;       /* compute capability, major */
    case 76: *value = 0; return SUCCESS;       /* and minor */
    case 87: *value = 2; return SUCCESS;       /* the rate in float32 over that in float64 */
    default: return INVALID_VALUE;
    }
}

int cuDevicePrimaryCtxRetain(void **context, int device) {
    *context = &the_context;
    return SUCCESS;
}

int cuCtxPushCurrent(void *context) {
    REQUIRE(context == &the_context, INVALID_CONTEXT);
    depth++;
    contexts++;
    return SUCCESS;
}

int cuCtxPopCurrent(void **context) {
    IN_CONTEXT;
    *context = &the_context;
    depth--;
    contexts--;
    return SUCCESS;
}

int cuStreamCreate(void **stream, unsigned flags) {
    IN_CONTEXT;
    *stream = &the_stream;
    streams++;
    return SUCCESS;
}

int cuStreamDestroy(void *stream) { ON_STREAM; streams--; return SUCCESS; }
int cuStreamSynchronize(void *stream) { ON_STREAM; wait_for_card(); return SUCCESS; }

int cuModuleLoadData(Module **module, const char *ptx) {
    IN_CONTEXT;
    Module loaded = {0};
    loaded.grid = compile(ptx, &loaded.arguments);
    REQUIRE(loaded.arguments > 0 && loaded.arguments <= MOST_ARGUMENTS, INVALID_IMAGE);
    loaded.ptx = strdup(ptx);
    *module = memcpy(malloc(sizeof loaded), &loaded, sizeof loaded);
    return SUCCESS;
}

int cuModuleGetFunction(Module **function, Module *module, const char *name) {
    IN_CONTEXT;
    char entry[256];
    snprintf(entry, sizeof entry, ".entry %s(", name);
    *function = module;
    return strstr(module->ptx, entry) ? SUCCESS : NOT_FOUND;
}

int cuMemAlloc(void **address, size_t size) {
    IN_CONTEXT;
    refusals += size > largest_allocation;
    REQUIRE(size <= largest_allocation, OUT_OF_MEMORY);
    *address = memset(malloc(size), 0xA5, size); /* a card's memory is not cleared */
    allocations++;
    return SUCCESS;
}

int cuMemFree(void *address) { IN_CONTEXT; free(address); allocations--; return SUCCESS; }

int cuMemcpyHtoDAsync(void *to, const void *from, size_t size, void *stream) {
    ON_STREAM;
    memcpy(to, from, size);
    return SUCCESS;
}

int cuMemcpyDtoHAsync(void *to, const void *from, size_t size, void *stream) {
    ON_STREAM;
    wait_for_card(); /* as any copy to pageable memory does */
    memcpy(to, from, size);
    return SUCCESS;
}

int cuMemsetD8Async(void *address, unsigned char value, size_t size, void *stream) {
    ON_STREAM;
    memset(address, value, size);
    return SUCCESS;
}

int cuLaunchKernel(Module *function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                   unsigned block_x, unsigned block_y, unsigned block_z, unsigned shared,
                   void *stream, uint64_t **places, void **extra) {
    ON_STREAM;
    REQUIRE(grid_x && block_x && grid_y * grid_z * block_y * block_z == 1, INVALID_VALUE);
    REQUIRE(places && !extra && !shared, INVALID_VALUE);
    uint64_t arguments[MOST_ARGUMENTS];
    for (int k = 0; k < function->arguments; k++) arguments[k] = *places[k];
    function->grid(arguments, grid_x * block_x);
    launches++;
    return SUCCESS;
}
