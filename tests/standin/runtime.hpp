// What a kernel sees of the stand-in. Compiled before the kernel's own source.
#include <cmath>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

using std::fabs;
using std::fma;
using std::rint;

#define __device__
#define __global__
#define __shared__
#define __launch_bounds__(threads, blocks)
#define __align__(n) alignas(n)

struct Index { unsigned x; };
extern Index threadIdx, blockIdx, blockDim, gridDim;

// Waits for the whole warp, and returns the value that `source` brought.
extern "C" unsigned long long standin_exchange(unsigned mask, unsigned long long value, int source, int line);

template <typename To, typename From> To standin_bits(From from) {
    To to{};
    __builtin_memcpy(&to, &from, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
    return to;
}
template <typename T> T standin_shuffle(unsigned mask, T value, int source, int line) {
    return standin_bits<T>(standin_exchange(mask, standin_bits<unsigned long long>(value), source, line));
}
#define STANDIN_LANE ((int)(threadIdx.x % 32))
#define __shfl_sync(mask, value, lane) standin_shuffle(mask, value, lane, __LINE__)
#define __shfl_xor_sync(mask, value, bits) standin_shuffle(mask, value, STANDIN_LANE ^ (bits), __LINE__)
#define __shfl_up_sync(mask, value, by) \
    standin_shuffle(mask, value, STANDIN_LANE < (by) ? STANDIN_LANE : STANDIN_LANE - (by), __LINE__)
// A negative line marks a barrier, which unlike a shuffle also orders memory.
#define __syncwarp() ((void)standin_exchange(~0u, 0, 0, -__LINE__))

#define __float_as_int(x) standin_bits<int, float>(x)
#define __float_as_uint(x) standin_bits<unsigned, float>(x)
#define __int_as_float(x) standin_bits<float, int>(x)
#define __uint_as_float(x) standin_bits<float, unsigned>(x)
#define __longlong_as_double(x) standin_bits<double, long long>(x)
#define __umulhi(a, b) ((unsigned)((unsigned long long)(a) * (b) >> 32))
#define rsqrtf(x) (1 / sqrtf(x))
#define __popc __builtin_popcount
#define __fdividef(a, b) ((a) / (b))

extern "C" void standin_atomic(void* address, unsigned long size);
template <typename T> __attribute__((no_sanitize("kernel-address"))) T atomicMax(T* at, T value) {
    standin_atomic(at, sizeof(T));
    return std::exchange(*at, *at > value ? *at : value);
}
template <typename T> __attribute__((no_sanitize("kernel-address"))) T atomicAdd(T* at, T value) {
    standin_atomic(at, sizeof(T));
    return std::exchange(*at, *at + value);
}

// A parameter's type as NumPy spells it, with a star for a pointer.
template <typename T> constexpr void standin_describe(char*& out) {
    using Plain = std::remove_cv_t<std::remove_pointer_t<T>>;
    if (std::is_pointer_v<T>) *out++ = '*';
    *out++ = std::is_floating_point_v<Plain> ? 'f' : std::is_signed_v<Plain> ? 'i' : 'u';
    *out++ = '0' + sizeof(Plain);
    *out++ = ' ';
}
template <typename... T> struct Description {
    char text[4 * sizeof...(T) + 1] = {};
    constexpr Description(void (*)(T...)) { char* out = text; (standin_describe<T>(out), ...); }
};
template <typename... T, size_t... I>
__attribute__((no_sanitize("kernel-address"), noinline))
void standin_call(void (*kernel)(T...), const unsigned long long* slots, std::index_sequence<I...>) {
    kernel(*(const T*)(slots + I)...);
}
template <typename... T> void standin_call(void (*kernel)(T...), const unsigned long long* slots) {
    standin_call(kernel, slots, std::index_sequence_for<T...>{});
}
#define STANDIN_EXPORT(name) \
    extern "C" void call_##name(const unsigned long long* slots) { standin_call(name, slots); } \
    extern "C" const char* describe_##name() { static constexpr Description d(name); return d.text; }
