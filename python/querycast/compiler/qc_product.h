/* The portable matrix product, behind convolutions and dense layers on cores without SIMD. */
#ifndef QC_PRODUCT_H
#define QC_PRODUCT_H

#include "qc_kernels.h"

/* Filters applied at a time. With four pixels, that many sums stay in registers. */
#ifndef QC_TILE_FILTERS
#if (defined(__riscv) && !defined(__riscv_32e)) || defined(__aarch64__)
#define QC_TILE_FILTERS 4
#elif defined(__thumb__) && !defined(__thumb2__)
#define QC_TILE_FILTERS 1
#else
#define QC_TILE_FILTERS 2
#endif
#endif

/* A microcontroller takes several steps to a turn of the loop. Other machines keep the plain loop,
 * which their compilers vectorise. */
#define QC_STEPS(pixels) (!QC_MICROCONTROLLER ? 1 : pixels == 1 ? 4 : 2)

/* sum + a * b. On a microcontroller each sum is settled before the next is begun: a scheduler would
 * start every multiply first, and run out of registers. */
QC_INLINE int32_t qc_multiply_add(int32_t a, int32_t b, int32_t sum) {
    sum += a * b;
#if QC_MICROCONTROLLER
    __asm__ volatile("" : : "r"(sum));
#endif
    return sum;
}

/* What is known of a product when it is compiled. */
typedef struct {
    int32_t depth, filters; /* weights are [filters][depth], and inputs [pixels][depth] */
    int pixels;             /* 1 to 4 */
    int pool;               /* this many pixels in a row give one output, their largest */
    int wide;               /* inputs are int16_t, not int8_t */
    int per_filter;         /* each filter has its own scale */
    int lift, negatives;    /* for qc_rescale */
    int32_t low, high;      /* the output's bounds */
} qc_product;

QC_INLINE void qc_store_filter(qc_product p, int8_t *out, qc_scale scale, int32_t sum0,
                               int32_t sum1, int32_t sum2, int32_t sum3) {
    if (p.pool > 1) sum0 = qc_max(sum0, sum1);
    if (p.pool > 2) sum0 = qc_max(sum0, sum2);
    if (p.pool > 3) sum0 = qc_max(sum0, sum3);
    if (p.pool == 2) sum1 = qc_max(sum2, sum3);
#define QC_STORE(n)                                                           \
    if (n * p.pool < p.pixels) {                                              \
        const int32_t value = qc_rescale(sum##n, scale, p.lift, p.negatives); \
        out[n * p.filters] = qc_clamp(value, p.low, p.high);                  \
    }
    QC_STORE(0) QC_STORE(1) QC_STORE(2) QC_STORE(3)
#undef QC_STORE
}

/* Applies `count` filters, 1 to 4, to every pixel. The macros spell out what loops would say,
 * because compilers do not unroll loops at -Os, and the sums would then live in memory. */
QC_INLINE void qc_multiply_tile(qc_product p, int count, const void *in, int8_t *out,
                                const int8_t *weights, const int32_t *bias,
                                const qc_scale *scales) {
#define QC_EACH_FILTER(action) action(0) action(1) action(2) action(3)
#define QC_START(f)                            \
    int32_t sum0##f = f < count ? bias[f] : 0; \
    int32_t sum1##f = sum0##f, sum2##f = sum0##f, sum3##f = sum0##f;
#define QC_INPUT(n) \
    (n >= p.pixels ? 0 : p.wide ? wide[k + n * p.depth] : narrow[k + n * p.depth])
#define QC_ADD(n, f) \
    if (n < p.pixels) sum##n##f = qc_multiply_add(x##n, weight, sum##n##f);
#define QC_APPLY(f)                                         \
    if (f < count) {                                        \
        const int32_t weight = weights[k + f * p.depth];    \
        QC_ADD(0, f) QC_ADD(1, f) QC_ADD(2, f) QC_ADD(3, f) \
    }
#define QC_STEP(index, steps)                                                                 \
    if (index < steps) {                                                                      \
        const ptrdiff_t k = index;                                                            \
        const int32_t x0 = QC_INPUT(0), x1 = QC_INPUT(1), x2 = QC_INPUT(2), x3 = QC_INPUT(3); \
        QC_EACH_FILTER(QC_APPLY)                                                              \
    }
#define QC_FINISH(f)                                                            \
    if (f < count) {                                                            \
        const qc_scale scale = scales[f * p.per_filter];                        \
        qc_store_filter(p, out + f, scale, sum0##f, sum1##f, sum2##f, sum3##f); \
    }
    QC_EACH_FILTER(QC_START)
    const int16_t *wide = p.wide ? (const int16_t *)in : NULL;
    const int8_t *narrow = (const int8_t *)in;
    const int steps = QC_STEPS(p.pixels), rest = (int)(p.depth % steps);
    const int8_t *const end = weights + (p.depth - rest);
    QC_ROLLED for (; weights != end; weights += steps) {
        QC_STEP(0, steps) QC_STEP(1, steps) QC_STEP(2, steps) QC_STEP(3, steps)
        if (p.wide) wide += steps;
        narrow += steps;
    }
    QC_STEP(0, rest) QC_STEP(1, rest) QC_STEP(2, rest)
    QC_EACH_FILTER(QC_FINISH)
#undef QC_EACH_FILTER
#undef QC_START
#undef QC_INPUT
#undef QC_ADD
#undef QC_APPLY
#undef QC_STEP
#undef QC_FINISH
}

/* out[pixel][filter] = rescale(bias[filter] + in[pixel] . weights[filter]) */
QC_INLINE void qc_multiply(qc_product p, const void *in, int8_t *out, const int8_t *weights,
                           const int32_t *bias, const qc_scale *scales) {
    const int tile = p.pixels == 1 ? 4 : QC_TILE_FILTERS;
    QC_ROLLED for (int32_t left = p.filters / tile; left > 0; left--) {
        qc_multiply_tile(p, tile, in, out, weights, bias, scales);
        out += tile;
        weights += tile * p.depth;
        bias += tile;
        scales += tile * p.per_filter;
    }
    const int rest = (int)(p.filters % tile);
    if (rest) qc_multiply_tile(p, rest, in, out, weights, bias, scales);
}

#endif
