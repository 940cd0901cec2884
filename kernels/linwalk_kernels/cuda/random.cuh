// The generator of cpu/null_paths/normals.py, operation for operation, so both backends see the same noise.

// The steps of sqrtf, without its branch for values that cannot occur here.
__device__ inline float root(float x) {
    const float inverse = rsqrtf(fmaxf(x, 1e-30f)), rough = x * inverse;
    return fmaf(fmaf(-rough, rough, x), 0.5f * inverse, rough);
}

// Turns two random words into independent normals x = r·cos θ and y = r·sin θ. `first` gives r² =
// −2 log U and, by its lowest bit, the sign of x; `second` gives θ within a half turn.
__device__ inline void box_muller(u32 first, u32 second, float& x, float& y) {
    const int sqrt_half_bits = 0x3F3504F3;
    const int bits = __float_as_int((float)(int)((first >> 1) | 1u)) - sqrt_half_bits;
    const float exponent = (float)((bits >> 23) - 31);
    const float f = __int_as_float((bits & 0x7FFFFF) + sqrt_half_bits) - 1.0f;
    float series = fmaf(fmaf(fmaf(f, -0.237924203f, 0.373360783f), f, -0.409927279f), f, 0.498194575f);
    series = fmaf(fmaf(fmaf(series, f, -0.666290104f), f, 1.00002229f), f, -2.00000191f);
    const float radius = root(fmaf(exponent, -1.38629436f, series * f));

    const float a = (float)(int)second * (1.0f / 2147483648.0f);
    const float s = a * a;
    const float sine = fmaf(fmaf(fmaf(s, -0.00433308259f, 0.0794343278f), s, -0.645892859f), s, 1.57079101f) * a;
    float cosine = fmaf(fmaf(s, 0.000858188781f, -0.0208106246f), s, 0.253650755f);
    cosine = fmaf(fmaf(cosine, s, -1.23369825f), s, 0.99999994f);
    x = __uint_as_float(__float_as_uint(radius * cosine) ^ (first << 31));
    y = radius * sine;
}

// The normals at times 4·block … 4·block + 3, from Philox4x32-10.
__device__ inline void four_normals(u64 seed, u64 path, u32 component, u32 block, float (&z)[4]) {
    u32 a = (u32)path, b = block, c = component, d = (u32)(path >> 32);
#pragma unroll
    for (u32 round = 0; round < 10; ++round) {
        const u32 p_high = __umulhi(a, 0xD2511F53u), p_low = a * 0xD2511F53u;
        const u32 q_high = __umulhi(c, 0xCD9E8D57u), q_low = c * 0xCD9E8D57u;
        a = q_high ^ b ^ ((u32)seed + round * 0x9E3779B9u);
        c = p_high ^ d ^ ((u32)(seed >> 32) + round * 0xBB67AE85u);
        b = q_low;
        d = p_low;
    }
    box_muller(a, b, z[0], z[1]);
    box_muller(c, d, z[2], z[3]);
}
