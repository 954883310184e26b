/* What differs between compilers and CPUs. Private to the library. */
#ifndef QC_TUNING_H
#define QC_TUNING_H

#include <stdint.h>

/* Goes before a short loop. For a Cortex-M, Clang would unroll it, and triple the code. */
#if defined(__clang__) && defined(__thumb__)
#define QC_ROLLED _Pragma("clang loop unroll(disable)")
#else
#define QC_ROLLED
#endif

/* Two 16-bit lanes a register, as on a Cortex-M4. In assembly, as GCC 7 lacks the intrinsics. */
#if defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_DSP) && \
    defined(__ARM_FEATURE_UNALIGNED)
#define QC_LANES

typedef struct qc_lanes {
    uint32_t even, odd;
} qc_lanes;

/* Four int8 values at any alignment, widened. */
static inline qc_lanes qc_widen(const int8_t *values)
{
    qc_lanes lanes;
    uint32_t word;
    __builtin_memcpy(&word, values, sizeof word);
    __asm__("sxtb16 %0, %1" : "=r"(lanes.even) : "r"(word));
    __asm__("sxtb16 %0, %1, ror #8" : "=r"(lanes.odd) : "r"(word));
    return lanes;
}

static inline qc_lanes qc_subtract(qc_lanes a, qc_lanes b)
{
    __asm__("ssub16 %0, %0, %1" : "+r"(a.even) : "r"(b.even));
    __asm__("ssub16 %0, %0, %1" : "+r"(a.odd) : "r"(b.odd));
    return a;
}

static inline int32_t qc_add_products(int32_t sum, qc_lanes a, qc_lanes b)
{
    __asm__("smlad %0, %1, %2, %0" : "+r"(sum) : "r"(a.even), "r"(b.even));
    __asm__("smlad %0, %1, %2, %0" : "+r"(sum) : "r"(a.odd), "r"(b.odd));
    return sum;
}
#endif

#endif
