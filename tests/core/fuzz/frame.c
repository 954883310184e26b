/* Any bytes are safe to read as a stream, and any message comes back from its frame. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz.h"
#include "qc_wire.h"

/* Buffers come from the heap at their exact size, so that ASan sees a step past them. */
static void read_as_stream(const uint8_t *data, size_t size, size_t capacity)
{
    uint8_t *buffer = malloc(capacity);
    qc_wire_reader reader;
    size_t i;
    qc_wire_start(&reader, buffer, capacity);
    for (i = 0; i < size; i++) {
        int result = qc_wire_read(&reader, data[i]);
        assert(result == 0 || data[i] == 0);
        assert(result <= 0 || (size_t)result + QC_CRC_BYTES <= capacity);
    }
    free(buffer);
}

static void send_after_noise(const uint8_t *data, size_t size)
{
    uint8_t *frame = malloc(QC_WIRE_BYTES(size)), *buffer = malloc(size + QC_CRC_BYTES);
    uint8_t *message = memcpy(frame + QC_WIRE_HEADROOM(size), data, size);
    size_t length = qc_wire_write(frame, message, size), i;
    qc_wire_reader reader;
    int result = 0;
    qc_wire_start(&reader, buffer, size + QC_CRC_BYTES);
    for (i = 0; i < size; i++) {
        qc_wire_read(&reader, data[i]);
    }
    for (i = 0; i < length; i++) {
        result = qc_wire_read(&reader, frame[i]);
    }
    assert(result == (int)size && memcmp(buffer, data, size) == 0);
    free(frame);
    free(buffer);
}

void fuzz_frame(const uint8_t *data, size_t size)
{
    if (size > 0) {
        read_as_stream(data + 1, size - 1, 1 + 2 * (size_t)data[0]);
        send_after_noise(data, size);
    }
}
