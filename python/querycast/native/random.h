/* Counter-based random numbers, so that any frame can be drawn on any thread. */
#ifndef HOST_RANDOM_H
#define HOST_RANDOM_H

#include <stdint.h>

enum stream { STREAM_NUMBER, STREAM_TOPIC, STREAM_OBJECTS, STREAM_DEVICES, STREAM_FADING };

/* Draw `index` of the SplitMix64 sequence that starts at `key`. */
static inline uint64_t draw(uint64_t key, uint64_t index)
{
    uint64_t x = key + (index + 1) * 0x9E3779B97F4A7C15u;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9u;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBu;
    return x ^ (x >> 31);
}

static inline uint64_t stream_key(uint64_t seed, enum stream stream, int64_t frame)
{
    return draw(draw(draw(0, seed), stream), (uint64_t)frame);
}

/* Uniform in [0, bound), from the low 32 bits. */
static inline int32_t below(uint64_t bits, int32_t bound)
{
    return (int32_t)(((bits & 0xFFFFFFFFu) * (uint64_t)bound) >> 32);
}

/* 32 random bits fall under this with the given chance. */
static inline uint64_t cut(double chance)
{
    return (uint64_t)(chance * 4294967296.0 + 0.5);
}

#endif
