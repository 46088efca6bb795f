/* Each kernel as a function of its reduction s. To add one, write it here and list it in PROFILES.
 *
 * A profile gets s, the two points' own values of s if that is an inner product, and its
 * parameters. It returns its value, its derivative by s, and that by the logarithm of its first
 * parameter; the derivatives are needed only for what a Gaussian process learns.
 */

typedef struct {
    vec s, xx, yy;
    real first, second;
} argument;

typedef struct {
    vec value, slope, shape;
} curve;

INLINE curve one(argument a) { return (void)a, (curve){.value = splat(1)}; }

INLINE curve exponential(argument a)
{
    vec value = vexp_below(-a.s);
    return (curve){.value = value, .slope = -value};
}

/* An infinite distance must not give inf * 0. */
INLINE vec matern_radius(vec s) { return vsqrt(vmin(splat(1e6), s)); }

INLINE curve matern12(argument a)
{
    vec r = matern_radius(a.s), decay = vexp_below(-r);
    return (curve){.value = decay, .slope = choose(r > 0, decay / (-2 * r), splat(0))};
}

INLINE curve matern32(argument a)
{
    vec r = matern_radius(a.s), decay = vexp_below(-r);
    return (curve){.value = decay * (1 + r), .slope = decay * (real)-0.5};
}

INLINE curve matern52(argument a)
{
    vec r = matern_radius(a.s), decay = vexp_below(-r);
    return (curve){.value = decay * (1 + r + r * r * (real)(1.0 / 3)),
                   .slope = decay * (1 + r) * (real)(-1.0 / 6)};
}

/* (1 + s / alpha)^-alpha */
INLINE curve rational(argument a)
{
    vec ratio = vmin(splat(1 / TINY), a.s / a.first), exponent = a.first * vlog1p(ratio);
    vec value = vexp_below(-exponent), slope = -value / (1 + ratio);
    return (curve){value, slope, -value * exponent - slope * ratio * a.first};
}

/* (s + offset)^degree */
INLINE curve polynomial(argument a)
{
    vec base = a.s + a.second, square = base, lower = splat(1);
    if (a.first == 0)
        return one(a);
    for (int degree = (int)a.first - 1; degree; degree >>= 1, square *= square)
        if (degree & 1)
            lower *= square;
    return (curve){.value = lower * base, .slope = lower * a.first};
}

/* In these two, a squared norm that overflows gives NaN, which is reported, and not a quiet 0. */
INLINE curve cosine(argument a)
{
    vec lengths = vsqrt(a.xx) * vsqrt(a.yy);
    return (curve){.value = choose(lengths > 0, a.s / lengths, splat(0)) + 0 * lengths};
}

INLINE curve tanimoto(argument a)
{
    vec either = a.xx + a.yy - a.s;
    return (curve){.value = choose(either > 0, a.s / either, splat(1)) + 0 * either};
}

#define PROFILES(X) \
    X(one) X(exponential) X(matern12) X(matern32) X(matern52) X(rational) X(polynomial) \
    X(cosine) X(tanimoto)
