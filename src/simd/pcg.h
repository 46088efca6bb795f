/* O'Neill's PCG64 (XSL-RR) and her seed sequence, with the constants that NumPy uses, so that the
 * bits are those of numpy.random.PCG64. Making one of those takes longer than a small factor. */
#include <stdint.h>

__extension__ typedef unsigned __int128 pcg_word;
typedef struct {
    pcg_word state, increment;
} pcg;

#define PCG_MULTIPLIER ((pcg_word)0x2360ED051FC65DA4u << 64 | 0x4385DF649FCCF645u)

static inline uint32_t pcg_hash(uint32_t value, uint32_t *constant, uint32_t multiplier)
{
    value ^= *constant;
    *constant *= multiplier;
    value *= *constant;
    return value ^ value >> 16;
}

/* From one or two numbers. */
static inline void pcg_seed(pcg *generator, const uint64_t *numbers, int count)
{
    uint32_t pool[4] = {0}, constant = 0x43b0d7e5;
    uint64_t words[4] = {0};
    for (int i = 0, filled = 0; i < count; i++) { /* a number below 2^32 is one word of entropy */
        pool[filled++] = (uint32_t)numbers[i];
        if (numbers[i] >> 32)
            pool[filled++] = (uint32_t)(numbers[i] >> 32);
    }
    for (int i = 0; i < 4; i++)
        pool[i] = pcg_hash(pool[i], &constant, 0x931e8875);
    for (int from = 0; from < 4; from++)
        for (int to = 0; to < 4; to++)
            if (from != to) {
                uint32_t hashed = pcg_hash(pool[from], &constant, 0x931e8875);
                uint32_t mixed = 0xca01f9dd * pool[to] - 0x4973f715 * hashed;
                pool[to] = mixed ^ mixed >> 16;
            }
    constant = 0x8b51f9dd;
    for (int i = 0; i < 8; i++)
        words[i / 2] |= (uint64_t)pcg_hash(pool[i % 4], &constant, 0x58f38ded) << i % 2 * 32;
    pcg_word start = (pcg_word)words[0] << 64 | words[1];
    generator->increment = ((pcg_word)words[2] << 64 | words[3]) << 1 | 1;
    generator->state = (generator->increment + start) * PCG_MULTIPLIER + generator->increment;
}

static inline uint64_t pcg_next(pcg *generator)
{
    pcg_word state = generator->state = generator->state * PCG_MULTIPLIER + generator->increment;
    uint64_t folded = (uint64_t)(state >> 64) ^ (uint64_t)state;
    unsigned turn = (unsigned)(state >> 122);
    return folded >> turn | folded << (-turn & 63);
}

/* Skip `steps` numbers, by squaring the affine map of one step. */
static inline void pcg_advance(pcg *generator, uint64_t steps)
{
    pcg_word multiplier = PCG_MULTIPLIER, increment = generator->increment;
    for (; steps; steps >>= 1) {
        if (steps & 1)
            generator->state = generator->state * multiplier + increment;
        increment *= multiplier + 1;
        multiplier *= multiplier;
    }
}
