// Floats as unsigned integers of the same order, for atomicMax. Zero stands for "none yet".

// Flips all bits of a negative float, and only the sign bit of any other.
__device__ inline u32 to_ordered(float value) {
    const u32 bits = __float_as_uint(value);
    return bits ^ ((u32)((int)bits >> 31) | 0x80000000u);
}

// Undoes to_ordered; the key 0 gives −inf.
__device__ inline float from_ordered(u32 key) {
    return key ? __uint_as_float(key >> 31 ? key & 0x7fffffffu : ~key) : minus_infinity();
}
