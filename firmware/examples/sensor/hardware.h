/* What you supply, in a .cpp file beside the sketch. */
#ifndef HARDWARE_H
#define HARDWARE_H

#include <stddef.h>
#include <stdint.h>

/* A number that no other device in the network has, such as the low bits of the MAC address. */
uint32_t device_id();

/* Fills `reading` with raw values, in the shape and type that qc_model.h gives. */
void read_sensor(uint8_t *reading, size_t size);

/* Copies a packet that has arrived, without waiting. Returns its size, or 0 if there is none. */
size_t radio_receive(uint8_t *packet, size_t capacity);

/* Waits for this slot, counted from 0 after the query's end, and sends. Slots come in order. */
void radio_send(uint16_t slot, const uint8_t *packet, size_t size);

#endif
