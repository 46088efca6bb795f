/* The vector exp, and each kernel as a function of its distance or inner product. */

/* exp(x) = 2^n exp(r) with |r| <= ln(2) / 2. Within 2 ulp everywhere, denormal results included. */
INLINE vec vexp(vec x)
{
    static const real inverse_factorial[] = {
        1.0, 1.0, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040, 1.0 / 40320,
        1.0 / 362880, 1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800,
    };
    enum { DEGREE = BY_PRECISION(7, 13), MANTISSA = BY_PRECISION(23, 52) };
    /* Adding this rounds to an integer, which then stands in the low bits. */
    const real rounder = BY_PRECISION(0x1.8p23f, 0x1.8p52);
    /* The high part of ln(2) is short enough that its product with n is exact. */
    const real ln2_high = BY_PRECISION(0x1.62ep-1f, 0x1.62e42feep-1);
    const real ln2_low = BY_PRECISION(0x1.0bfbe8p-15f, 0x1.a39ef35793c76p-33);
    const real limit = BY_PRECISION(110, 750);

    x = vmin(splat(limit), vmax(splat(-limit), x));
    vec shifted = x * (real)1.4426950408889634 + rounder;
    vec n = shifted - rounder;
    vec r = (x - n * ln2_high) - n * ln2_low;
    vec power = splat(inverse_factorial[DEGREE]);
    EACH(i, DEGREE) power = power * r + inverse_factorial[DEGREE - 1 - i];
#if defined(__AVX512F__)
    return BY_PRECISION(_mm512_scalef_ps, _mm512_scalef_pd)(power, n);
#else
    /* 2^n in two halves, each a normal number, so that underflow rounds only once. */
    bits twice_biased = (bits)shifted - (bits)splat(rounder) + 2 * BY_PRECISION(127, 1023);
    bits half = twice_biased >> 1;
    return power * (vec)(half << MANTISSA) * (vec)((twice_biased - half) << MANTISSA);
#endif
}

INLINE vec matern(int family, vec squared)
{
    vec r = vsqrt(vmin(splat(1e6), squared)); /* an infinite distance must not give inf * 0 */
    vec decay = vexp(-r);
    if (family == RPC_MATERN12)
        return decay;
    return decay * (family == RPC_MATERN32 ? 1 + r : 1 + r + r * r * (real)(1.0 / 3));
}

INLINE vec polynomial(const rpc_kernel *kernel, vec inner)
{
    vec base = inner + (real)kernel->offset, result = splat(1);
    for (int degree = kernel->degree; degree; degree >>= 1, base *= base)
        if (degree & 1)
            result *= base;
    return result;
}

/* Replace each s in `count` vectors by the kernel's value. */
static void apply_profile(const rpc_kernel *kernel, vec *values, ptrdiff_t count)
{
    int family = kernel->family;
    if (family == RPC_GAUSSIAN || family == RPC_LAPLACE) {
        ptrdiff_t i = 0;
        for (; i + VECTORS <= count; i += VECTORS) /* independent chains hide Horner's latency */
            EACH(v, VECTORS) values[i + v] = vexp(-values[i + v]);
        for (; i < count; i++)
            values[i] = vexp(-values[i]);
    } else if (family == RPC_POLYNOMIAL) {
        for (ptrdiff_t i = 0; i < count; i++)
            values[i] = polynomial(kernel, values[i]);
    } else {
        for (ptrdiff_t i = 0; i < count; i++)
            values[i] = matern(family, values[i]);
    }
}

static void exp_in_place(void *values, ptrdiff_t count)
{
    real *x = values;
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES)
        vstore(x + i, vexp(vload(x + i)));
    for (; i < count; i++)
        x[i] = vexp(splat(x[i]))[0];
}

static int all_finite(const void *values, ptrdiff_t count)
{
    const real *x = values;
    vec zeros[4] = {{0}}; /* 0 * x is NaN unless x is finite */
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= count; i += 4 * LANES)
        EACH(v, 4) zeros[v] += vload(x + i + v * LANES) * 0;
    for (; i < count; i++)
        zeros[0] += x[i] * 0;
    return all_below(zeros[0] + zeros[1] + zeros[2] + zeros[3], splat(1));
}
