/* The harnesses. Each takes any bytes, and aborts if a promise of the firmware is broken. */
#ifndef FUZZ_H
#define FUZZ_H

#include <stddef.h>
#include <stdint.h>

void fuzz_frame(const uint8_t *data, size_t size);
void fuzz_packet(const uint8_t *data, size_t size);
void fuzz_requests(const uint8_t *data, size_t size);

#endif
