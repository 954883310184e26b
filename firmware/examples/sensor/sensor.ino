/* A sensor that answers queries over your own radio.
 *
 * Install firmware/lib/querycast as a library, copy the .c and .h files of firmware/generated
 * into this folder, and write the four functions of hardware.h. */
#include <Arduino.h>
#include <querycast.h>

#include "hardware.h"
#include "qc_model.h"

static const unsigned long READING_EVERY_MS = 1000;

static int8_t feature[QC_FEATURE_BYTES], key[QC_KEY_DIM];
static unsigned long last_reading;

/* The slow part runs when the sensor is read, so that a query finds the key ready. */
static void sense()
{
    static uint8_t reading[QC_READING_BYTES];
    alignas(16) static uint8_t arena[QC_ARENA_BYTES];
    read_sensor(reading, sizeof reading);
    qc_encode(reading, feature, key, arena);
    last_reading = millis();
}

static void answer(const qc_query *query)
{
    static uint8_t uplink[QC_UPLINK_HEADER_BYTES + QC_FEATURE_BYTES];
    qc_reply reply;
    const int replicas = qc_answer(query, key, device_id(), &reply);
    if (replicas > 0) {
        qc_write_uplink(uplink, sizeof uplink, device_id(), query->frame.number, reply.seed, feature,
                        sizeof feature);
    }
    for (int i = 0; i < replicas; i++) {
        radio_send(reply.slots[i], uplink, sizeof uplink);
    }
}

void setup()
{
    sense();
}

void loop()
{
    uint8_t packet[QC_QUERY_HEADER_BYTES + 3 * QC_MAX_TERMS + QC_KEY_DIM];
    qc_query query;
    const size_t size = radio_receive(packet, sizeof packet);
    if (size > 0 && qc_parse_query(packet, size, QC_MODEL_ID, QC_KEY_DIM, &query) == 0) {
        answer(&query);
    } else if (millis() - last_reading >= READING_EVERY_MS) {
        sense();
    }
}
