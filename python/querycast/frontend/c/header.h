#ifndef QC_FRONTEND_H
#define QC_FRONTEND_H

#include <stddef.h>
#include <stdint.h>

/* A reading: {reading}. */
#define QC_FRONTEND_READING_BYTES {reading_bytes}
#define QC_FRONTEND_OUTPUT_BYTES {output_bytes}
#define QC_FRONTEND_SCRATCH_BYTES {scratch_bytes}

#ifdef __cplusplus
extern "C" {{
#endif

/* Turns one raw reading into the encoder's input, exactly as in training.
 *
 * `reading` is little-endian and may be unaligned. `scratch` is 16-byte aligned and need not be
 * cleared. The three buffers must not overlap. Uses 32-bit integer arithmetic only. */
void qc_frontend_run(const uint8_t *reading, int8_t *input, void *scratch);

#ifdef __cplusplus
}}
#endif

#endif
