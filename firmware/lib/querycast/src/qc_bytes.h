/* Little-endian numbers at any alignment. */
#ifndef QC_BYTES_H
#define QC_BYTES_H

#include <stdint.h>

static inline uint32_t qc_get16(const uint8_t *at)
{
    return (uint32_t)at[0] | (uint32_t)at[1] << 8;
}

static inline uint32_t qc_get32(const uint8_t *at)
{
    return qc_get16(at) | qc_get16(at + 2) << 16;
}

/* Each writer returns the address past what it wrote. */
static inline uint8_t *qc_put16(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
    return at + 2;
}

static inline uint8_t *qc_put32(uint8_t *at, uint32_t value)
{
    return qc_put16(qc_put16(at, value), value >> 16);
}

#endif
