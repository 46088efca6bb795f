/* From reductions to entries: the profiles, and the sum of their products, on a block in cache. */

enum { BLOCK_COLUMNS = 32, BLOCK = BLOCK_COLUMNS * VECTORS };

/* One reduction over some pairs of points, which stand in [first, last). xx and yy are filled
 * only if it is `normed`. */
typedef struct {
    vec s[BLOCK], xx[BLOCK], yy[BLOCK];
    ptrdiff_t first, last;
    int reduction;
} block;

/* Dense points, sparse points and single columns differ only in this. */
typedef void reducer(const void *pairs, const rpc_reduction *reduction, block *out);

INLINE argument argument_at(const block *b, ptrdiff_t i, real stretch, real first, real second)
{
    return (argument){b->s[i] * stretch, b->xx[i], b->yy[i], first, second};
}

#define LOOPS(name) \
    static void name##_values(const rpc_factor *f, const block *b, vec *restrict out) \
    { \
        real stretch = (real)f->stretch, p = (real)f->parameters[0], q = (real)f->parameters[1]; \
        for (ptrdiff_t i = b->first, last = b->last; i < last; i++) \
            *out++ = name(argument_at(b, i, stretch, p, q)).value; \
    } \
    static void name##_curves(const rpc_factor *f, const block *b, curve *restrict out) \
    { \
        real stretch = (real)f->stretch, p = (real)f->parameters[0], q = (real)f->parameters[1]; \
        for (ptrdiff_t i = b->first, last = b->last; i < last; i++) \
            *out++ = name(argument_at(b, i, stretch, p, q)); \
    }
PROFILES(LOOPS)

#define ROW(name) {#name, name##_values, name##_curves},
static const struct {
    const char *name;
    void (*values)(const rpc_factor *, const block *, vec *);
    void (*curves)(const rpc_factor *, const block *, curve *);
} profiles[] = {PROFILES(ROW)};

static int find_profile(const char *name)
{
    for (int i = 0; i < (int)(sizeof profiles / sizeof *profiles); i++)
        if (strcmp(profiles[i].name, name) == 0)
            return i;
    return -1;
}

INLINE void prepare(const rpc_kernel *kernel, const rpc_factor *factor, reducer *reduce,
                    const void *pairs, block *b)
{
    if (factor->reduction >= 0 && factor->reduction != b->reduction) {
        reduce(pairs, kernel->reductions + factor->reduction, b);
        b->reduction = factor->reduction;
    }
}

/* product *= the factors of a term, but for the one numbered `skipped`. */
static void multiply_factors(const rpc_kernel *kernel, const rpc_factor *term, int skipped,
                             reducer *reduce, const void *pairs, block *b, vec *product)
{
    vec values[BLOCK];
    for (int f = 0; f < term->length; f++)
        if (f != skipped) {
            prepare(kernel, term + f, reduce, pairs, b);
            profiles[term[f].profile].values(term + f, b, values);
            for (ptrdiff_t i = 0; i < b->last - b->first; i++)
                product[i] *= values[i];
        }
}

static void evaluate(const rpc_kernel *kernel, reducer *reduce, const void *pairs, block *b,
                     vec *out)
{
    ptrdiff_t count = b->last - b->first;
    vec product[BLOCK];
    b->reduction = -1;
    for (int t = 0; t < kernel->n_factors; t += kernel->factors[t].length) {
        const rpc_factor *term = kernel->factors + t;
        vec *values = t ? product : out;
        real scale = (real)term->scale;
        prepare(kernel, term, reduce, pairs, b);
        profiles[term->profile].values(term, b, values);
        if (term->length > 1)
            multiply_factors(kernel, term, 0, reduce, pairs, b, values);
        for (ptrdiff_t i = 0; i < (t || scale != 1 ? count : 0); i++)
            out[i] = t ? out[i] + scale * values[i] : scale * values[i];
    }
}

static void profile_in_place(const rpc_factor *factor, void *values, ptrdiff_t count)
{
    block b = {.first = 0};
    vec out[BLOCK];
    for (ptrdiff_t start = 0; start < count; start += BLOCK * LANES) {
        ptrdiff_t size = lesser(BLOCK * LANES, count - start);
        b.last = (size + LANES - 1) / LANES;
        memcpy(b.s, (real *)values + start, size * sizeof(real));
        profiles[factor->profile].values(factor, &b, out);
        memcpy((real *)values + start, out, size * sizeof(real));
    }
}
