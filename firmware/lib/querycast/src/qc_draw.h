/* The core's random draws: stateless, and the same on every CPU. Private to the library. */
#ifndef QC_DRAW_H
#define QC_DRAW_H

#include <stdint.h>

#define QC_DRAW_STEP 0x9E3779B9u /* draw n of a seed is qc_mix(seed + n * QC_DRAW_STEP) */

/* A bijection in which each input bit affects each output bit (Wellons's lowbias32). */
static inline uint32_t qc_mix(uint32_t x)
{
    x = (x ^ (x >> 16)) * 0x7FEB352Du;
    x = (x ^ (x >> 15)) * 0x846CA68Bu;
    return x ^ (x >> 16);
}

/* floor(draw * bound / 2^32), for bound < 2^16. */
static inline uint32_t qc_below(uint32_t draw, uint32_t bound)
{
#if defined(__thumb__) && !defined(__thumb2__) /* a Cortex-M0 has no long multiply */
    return ((draw >> 16) * bound + (((draw & 0xFFFFu) * bound) >> 16)) >> 16;
#else
    return (uint32_t)((uint64_t)draw * bound >> 32);
#endif
}

#endif
