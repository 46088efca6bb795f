/* The vector exp and log. */

enum { MANTISSA = BY_PRECISION(23, 52), BIAS = BY_PRECISION(127, 1023) };
/* Adding this rounds to an integer, which then stands in the low bits. */
#define ROUNDER ((real)BY_PRECISION(0x1.8p23f, 0x1.8p52))
#define EXP_LIMIT BY_PRECISION(110, 750)

/* exp(x) = 2^n exp(r) with |r| <= ln(2) / 2, for x up to EXP_LIMIT. Within 2 ulp, denormal results
 * included. `is_normal` promises that there are none, and no overflow. */
INLINE vec exp_in_range(vec x, int is_normal)
{
    /* (exp(r) - 1 - r) / r^2: Taylor's terms in float, and in double its Chebyshev interpolant. */
    static const real c[] = {
#if RPC_SINGLE
        1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040,
#else
        0.5000000000000001, 0.16666666666666669, 0.04166666666662416, 0.008333333333330063,
        0.0013888888917199863, 0.00019841269863042963, 2.4801521317484083e-05,
        2.7557268476553695e-06, 2.7620078203806394e-07, 2.5100377619606372e-08,
#endif
    };
    enum { PAIRS = sizeof c / sizeof *c / 2 };
    /* The high part of ln(2) is short enough that its product with n is exact. */
    const real ln2_high = BY_PRECISION(0x1.62ep-1f, 0x1.62e42feep-1);
    const real ln2_low = BY_PRECISION(0x1.0bfbe8p-15f, 0x1.a39ef35793c76p-33);

    if (!is_normal)
        x = vmax(splat(-EXP_LIMIT), x);
    vec shifted = x * (real)1.4426950408889634 + ROUNDER;
    vec n = shifted - ROUNDER;
    vec r = (x - n * ln2_high) - n * ln2_low, square = r * r;
    /* Horner's rule in r^2 has half the latency. */
    vec power = c[2 * PAIRS - 1] * r + c[2 * PAIRS - 2];
    EACH(i, PAIRS - 1)
        power = power * square + (c[2 * (PAIRS - i) - 3] * r + c[2 * (PAIRS - i) - 4]);
    power = (power * square + r) + 1;
#if defined(__AVX512F__)
    return BY_PRECISION(_mm512_scalef_ps, _mm512_scalef_pd)(power, n);
#else
    if (is_normal)
        return (vec)((bits)power + ((bits)shifted << MANTISSA));
    /* 2^n in two halves, each a normal number, so that underflow rounds only once. */
    bits twice_biased = (bits)shifted - (bits)splat(ROUNDER) + 2 * BIAS;
    bits half = twice_biased >> 1;
    return power * (vec)(half << MANTISSA) * (vec)((twice_biased - half) << MANTISSA);
#endif
}

INLINE vec vexp_below(vec x)
{
    if (__builtin_expect(all_below(vabs(x), splat(BY_PRECISION(85, 700))), 1))
        return exp_in_range(x, 1);
    return exp_in_range(x, 0);
}

INLINE vec vexp(vec x) { return vexp_below(vmin(splat(EXP_LIMIT), x)); }

/* log(1 + x) for finite x >= 0, from 1 + x = 2^n m and the series of atanh((m - 1) / (m + 1)). */
INLINE vec vlog1p(vec x)
{
    enum { TERMS = BY_PRECISION(5, 11) };
    vec u = 1 + x;
    bits n = ((bits)u - (bits)splat((real)0.70710678118654752)) >> MANTISSA;
    vec m = (vec)((bits)u - (n << MANTISSA)), z = (m - 1) / (m + 1), square = z * z;
    vec series = splat((real)(2.0 / (2 * TERMS - 1)));
    EACH(i, TERMS - 1) series = series * square + (real)(2.0 / (2 * (TERMS - i) - 3));
    vec exponent = (vec)(n + (bits)splat(ROUNDER)) - ROUNDER;
    return exponent * (real)0.69314718055994531 + (z * series + (x - (u - 1)) / u);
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
