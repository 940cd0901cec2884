// Runs a grid: every thread is a fibre, and a warp's fibres meet at each shuffle and barrier.
//
// Kernels are built with -fsanitize=kernel-address, so every load and store calls check() below.
// It must fall within an array that the launch was given, the block's shared memory or the fibre's
// stack; be aligned; and not race with another lane of its warp since their last __syncwarp.
#include <csetjmp>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <initializer_list>
#include <ucontext.h>

typedef unsigned long long u64;
struct Index { unsigned x; };
Index threadIdx, blockIdx, blockDim, gridDim;
alignas(16) char shared_rings[48 * 1024];

namespace {
constexpr int WARP = 32, STACK = 64 * 1024, TRACKED = 1 << 16;
alignas(64) char stacks[WARP][STACK];
jmp_buf scheduler, fibres[WARP];
struct Lane { bool done; u64 value, received; int source, line; } lanes[WARP];
struct Access { uintptr_t address; u64 epoch; int writer; unsigned readers; } accesses[TRACKED];
int lane;
u64 epoch;
void (*kernel)(const u64*);
const u64 *arguments, *regions;
int n_regions;
u64 shared_size;
char failure[200];
bool started;

[[noreturn]] void fail(const char* what, u64 detail) {
    snprintf(failure, sizeof failure, "%s (%llu) in block %u, thread %u", what, detail, blockIdx.x, threadIdx.x);
    _longjmp(scheduler, 1);
}

void pause() { if (!_setjmp(fibres[lane])) _longjmp(scheduler, 1); }
void resume() { if (!_setjmp(scheduler)) _longjmp(fibres[lane], 1); }

void fibre() {
    for (;;) {
        pause();
        kernel(arguments);
        lanes[lane].done = true;
    }
}

void start_fibres() {
    for (lane = 0; lane < WARP; ++lane) {
        static ucontext_t context;
        getcontext(&context);
        context.uc_stack = {stacks[lane], 0, STACK};
        makecontext(&context, fibre, 0);
        if (!_setjmp(scheduler)) setcontext(&context);
    }
    started = true;
}

bool within(uintptr_t at, u64 size, const void* start, u64 bytes) {
    return at >= (uintptr_t)start && at + size <= (uintptr_t)start + bytes;
}

// Returns whether other threads can see this memory.
bool check_bounds(uintptr_t at, u64 size) {
    if (within(at, size, stacks[lane], STACK)) return false;
    for (const Index* index : {&threadIdx, &blockIdx, &blockDim, &gridDim})
        if (at == (uintptr_t)index) return false;
    if (at % (size < 16 ? size : 16)) fail("misaligned access", size);
    if (within(at, size, shared_rings, shared_size)) return true;
    for (int r = 0; r < n_regions; ++r)
        if (within(at, size, (void*)regions[2 * r], regions[2 * r + 1])) return true;
    fail("out-of-bounds access", size);
}

void check(uintptr_t at, u64 size, bool write) {
    if (!check_bounds(at, size)) return;
    for (uintptr_t word = at; word < at + size; word += 4) {
        Access& seen = accesses[word / 4 % TRACKED];
        if (seen.address != word || seen.epoch != epoch) seen = {word, epoch, -1, 0};
        if ((seen.writer >= 0 && seen.writer != lane) || (write && seen.readers & ~(1u << lane)))
            fail("lanes race without a barrier", size);
        if (write) seen.writer = lane; else seen.readers |= 1u << lane;
    }
}

void run_warp(unsigned first_thread) {
    ++epoch;
    for (Lane& each : lanes) each.done = false;
    for (;;) {
        for (lane = 0; lane < WARP; ++lane) {
            threadIdx.x = first_thread + lane;
            resume();
            if (*failure) return;
        }
        for (const Lane& each : lanes)
            if (each.done != lanes[0].done || (!each.done && each.line != lanes[0].line)) {
                snprintf(failure, sizeof failure, "a warp diverged at a shuffle or barrier in block %u", blockIdx.x);
                return;
            }
        if (lanes[0].done) return;
        if (lanes[0].line < 0) ++epoch;
        for (Lane& each : lanes) each.received = lanes[each.source].value;
    }
}
}  // namespace

extern "C" {
u64 standin_exchange(unsigned mask, u64 value, int source, int line) {
    if (mask != ~0u || source < 0 || source >= WARP) fail("unsupported shuffle", mask);
    lanes[lane].value = value, lanes[lane].source = source, lanes[lane].line = line;
    pause();
    return lanes[lane].received;
}

void standin_atomic(void* at, unsigned long size) { check_bounds((uintptr_t)at, size); }

#define CHECKS(size) \
    void __asan_load##size##_noabort(uintptr_t at) { check(at, size, false); } \
    void __asan_store##size##_noabort(uintptr_t at) { check(at, size, true); }
CHECKS(1) CHECKS(2) CHECKS(4) CHECKS(8) CHECKS(16)
void __asan_loadN_noabort(uintptr_t at, u64 size) { check(at, size, false); }
void __asan_storeN_noabort(uintptr_t at, u64 size) { check(at, size, true); }
void __asan_handle_no_return() {}

// Returns an empty string, or what went wrong.
const char* standin_run(void (*call)(const u64*), const u64* slots, const u64* arrays, int n_arrays,
                        unsigned first_block, unsigned blocks, unsigned threads, u64 shared_bytes) {
    if (!started) start_fibres();
    kernel = call, arguments = slots, regions = arrays, n_regions = n_arrays, shared_size = shared_bytes;
    blockDim.x = threads, gridDim.x = blocks;
    *failure = 0;
    // Backwards, as nothing may rely on the order of blocks.
    for (unsigned block = blocks; block-- > first_block && !*failure;) {
        blockIdx.x = block;
        memset(shared_rings, 0xA5, shared_bytes);
        for (unsigned thread = 0; thread < threads && !*failure; thread += WARP) run_warp(thread);
    }
    started = !*failure;
    return failure;
}
}
