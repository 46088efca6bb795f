/* The floating-point mode of the calling thread. */
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

static inline void rpc_restore_mode(unsigned long mode)
{
#if defined(__x86_64__)
    _mm_setcsr((unsigned)mode);
#elif defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0" : : "r"((unsigned long long)mode));
#else
    (void)mode;
#endif
}

/* Treat denormals as zero, until the returned mode is restored. */
static inline unsigned long rpc_flush_denormals(void)
{
    unsigned long mode = 0;
#if defined(__x86_64__)
    mode = _mm_getcsr();
    rpc_restore_mode(mode | 0x8040); /* flush to zero, and denormals are zero */
#elif defined(__aarch64__)
    unsigned long long whole;
    __asm__ volatile("mrs %0, fpcr" : "=r"(whole));
    mode = (unsigned long)whole;
    rpc_restore_mode(mode | 1ul << 24);
#endif
    return mode;
}
