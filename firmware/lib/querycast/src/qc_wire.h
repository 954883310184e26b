/* Carries messages over a byte stream that may lose, change or add bytes.
 *
 * On the wire, a frame is a zero, COBS(message, CRC-32 of the message), and a zero. The first zero
 * cuts off whatever came before, such as boot text. */
#ifndef QC_WIRE_H
#define QC_WIRE_H

#include "querycast.h"

#ifdef __cplusplus
extern "C" {
#endif

#define QC_CRC_BYTES 4

/* The most bytes that a frame puts before, and in all around, a message of `size` bytes. */
#define QC_WIRE_HEADROOM(size) (2 + ((size) + QC_CRC_BYTES) / 254)
#define QC_WIRE_BYTES(size) (QC_WIRE_HEADROOM(size) + (size) + QC_CRC_BYTES + 1)

/* A frame on its way in. Its fields are private. */
typedef struct qc_wire_reader {
    uint8_t *buffer;
    size_t capacity;
    size_t size;  /* decoded so far; capacity + 1 once the frame has outgrown the buffer */
    uint8_t code; /* of the current COBS block, or 0 between frames */
    uint8_t left; /* bytes that the block still owes */
} qc_wire_reader;

/* The CRC-32 of zlib and Ethernet. Start with `crc` 0, and pass a result back in to go on. */
uint32_t qc_crc32(uint32_t crc, const uint8_t *bytes, size_t size);

/* Writes the frame of a message to `frame`, which holds QC_WIRE_BYTES(size), and returns its size.
 * The message may lie in that same buffer, QC_WIRE_HEADROOM(size) or more bytes from its start. */
size_t qc_wire_write(uint8_t *frame, const uint8_t *message, size_t size);

/* Starts a reader. `buffer` holds the longest message and QC_CRC_BYTES more. */
void qc_wire_start(qc_wire_reader *reader, uint8_t *buffer, size_t capacity);

/* Takes one received byte. If that completes a message, returns its size; the message is then at
 * the start of the buffer until the next call. Returns 0 while there is nothing to report,
 * QC_ERR_FORMAT at the end of a damaged or empty frame, and QC_ERR_SPACE at the end of one that is
 * too long. Time: O(1), but O(size) at the end of a frame. */
int qc_wire_read(qc_wire_reader *reader, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
