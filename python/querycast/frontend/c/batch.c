/* The host's way in: many readings in one call. */
#include "qc_frontend.h"

void qc_frontend_batch(const uint8_t *readings, int8_t *inputs, size_t count, void *scratch) {
    for (size_t i = 0; i < count; i++) {
        qc_frontend_run(readings + i * QC_FRONTEND_READING_BYTES,
                        inputs + i * QC_FRONTEND_OUTPUT_BYTES, scratch);
    }
}
