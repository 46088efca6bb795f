/* The metrics that RPC_METRICS lists. A switch over them that misses one does not compile. */
#pragma GCC diagnostic error "-Wswitch"

#define PI 3.14159265358979323846

/* Call `action` with the metric as a constant, so that each gets a loop of its own. */
#define METRIC_CASE(NAME, name, action, ...) \
    case RPC_##NAME: action(RPC_##NAME, __VA_ARGS__); break;
#define BY_METRIC(metric, ...) \
    do { switch ((enum rpc_metric)(metric)) { RPC_METRICS(METRIC_CASE, __VA_ARGS__) } } while (0)

/* One coordinate's share of s. Subtracting before scaling keeps distant points accurate. */
INLINE vec term(enum rpc_metric metric, vec x, vec y, vec weight)
{
    vec difference = (x - y) * weight;
    switch (metric) {
    case RPC_SQUARED: return difference * difference;
    case RPC_MANHATTAN: return vabs(difference);
    case RPC_INNER: return (x * weight) * (y * weight);
    case RPC_CHI2: return difference * ((x - y) / vmax(splat(TINY), x + y));
    case RPC_PERIODIC: break; /* it needs the period: see scalar_term and periodic_term */
    }
    return splat(NAN);
}

/* For sparse points: what a coordinate that both use adds to s(x, 0) + s(0, y). */
INLINE vec overlap(enum rpc_metric metric, vec x, vec y, real w)
{
    switch (metric) {
    case RPC_SQUARED: return (x * w) * (y * (-2 * w));
    case RPC_MANHATTAN: return (vabs(x - y) - vabs(x) - vabs(y)) * w;
    case RPC_INNER: return (x * w) * (y * w);
    case RPC_CHI2: return (y * (-4 * w)) * (x / vmax(splat(TINY), x + y));
    case RPC_PERIODIC: break;
    }
    return splat(NAN);
}

/* Whether s can be had from points that were centred and scaled beforehand. */
INLINE int can_prescale(enum rpc_metric metric)
{
    switch (metric) {
    case RPC_SQUARED: case RPC_MANHATTAN: case RPC_INNER: return 1;
    case RPC_CHI2: case RPC_PERIODIC: break;
    }
    return 0;
}

/* Each point is reduced by its period first, which is exact. */
INLINE double phase(double x, double period) { return PI * (fmod(x, period) / period); }

static double scalar_term(const rpc_reduction *r, ptrdiff_t i, real x, real y)
{
    real weight = ((const real *)r->weights)[i];
    if (weight == 0)
        return 0;
    if (r->origin)
        x = (real)(x - r->origin[i]), y = (real)(y - r->origin[i]);
    if (r->metric != RPC_PERIODIC)
        return term(r->metric, splat(x), splat(y), splat(weight))[0];
    double wave = weight * sin(phase(x, r->periods[i]) - phase(y, r->periods[i]));
    return wave * wave;
}

/* sin^2(a - b) is a squared distance on a circle: these are differences in sin 2a and cos 2a. */
INLINE vec periodic_term(vec sines, vec cosines, real weight)
{
    sines *= weight, cosines *= weight;
    return (sines * sines + cosines * cosines) * (real)0.25;
}
