#include "check.h"
#include "qc_wire.h"

#define LONGEST 520 /* over two full COBS blocks */

static uint8_t frame[QC_WIRE_BYTES(LONGEST)];
static uint8_t received[LONGEST + QC_CRC_BYTES];
static const uint8_t digits[] = {'1', '2', '3', '4', '5', '6', '7', '8', '9'};

/* Feeds bytes to a reader, and returns the last thing that it reported. */
static int feed(qc_wire_reader *reader, const uint8_t *bytes, size_t size)
{
    int last = 0;
    size_t i;
    for (i = 0; i < size; i++) {
        int result = qc_wire_read(reader, bytes[i]);
        last = result ? result : last;
    }
    return last;
}

/* Byte i of a message that has no zeros, only zeros, or some. */
static uint8_t pattern(int style, size_t i)
{
    return (uint8_t)(style == 0 ? i | 1 : style == 1 ? 0 : i * 36);
}

static const char *the_crc_has_its_standard_check_value(void)
{
    CHECK(qc_crc32(0, digits, 9) == 0xCBF43926u);
    CHECK(qc_crc32(qc_crc32(0, digits, 4), digits + 4, 5) == 0xCBF43926u);
    return NULL;
}

static const char *messages_framed_in_place_come_back(void)
{
    qc_wire_reader reader;
    size_t size, length, i;
    int style;
    qc_wire_start(&reader, received, sizeof received);
    for (style = 0; style < 3; style++) {
        for (size = 1; size <= LONGEST; size++) {
            uint8_t *message = frame + QC_WIRE_HEADROOM(LONGEST);
            for (i = 0; i < size; i++) {
                message[i] = pattern(style, i);
            }
            length = qc_wire_write(frame, message, size);
            CHECK(length <= QC_WIRE_BYTES(LONGEST) - (LONGEST - size));
            CHECK(feed(&reader, frame, length) == (int)size);
            for (i = 0; i < size; i++) {
                CHECK(received[i] == pattern(style, i));
            }
        }
    }
    return NULL;
}

static const char *any_flipped_bit_or_lost_byte_is_noticed(void)
{
    const size_t length = qc_wire_write(frame, digits, sizeof digits);
    qc_wire_reader reader;
    size_t at;
    int bit;
    qc_wire_start(&reader, received, sizeof received);
    for (at = 1; at + 1 < length; at++) {
        for (bit = 1; bit < 256; bit <<= 1) {
            frame[at] ^= (uint8_t)bit;
            CHECK(feed(&reader, frame, length) == QC_ERR_FORMAT);
            frame[at] ^= (uint8_t)bit;
        }
        CHECK(feed(&reader, frame, at) == 0);
        CHECK(feed(&reader, frame + at + 1, length - at - 1) == QC_ERR_FORMAT);
    }
    return NULL;
}

static const char *a_frame_after_boot_text_is_read(void)
{
    static const uint8_t text[] = {'b', 'o', 'o', 't', '\r', '\n'};
    qc_wire_reader reader;
    qc_wire_start(&reader, received, sizeof received);
    CHECK(feed(&reader, text, sizeof text) == 0);
    CHECK(feed(&reader, frame, qc_wire_write(frame, digits, 9)) == 9);
    return NULL;
}

static const char *a_frame_too_long_stays_within_the_buffer(void)
{
    uint8_t small[8 + QC_CRC_BYTES];
    qc_wire_reader reader;
    qc_wire_start(&reader, small, sizeof small);
    CHECK(feed(&reader, frame, qc_wire_write(frame, digits, 9)) == QC_ERR_SPACE);
    CHECK(feed(&reader, frame, qc_wire_write(frame, digits, 8)) == 8);
    return NULL;
}

int run_wire_tests(void)
{
    int failures = RUN(the_crc_has_its_standard_check_value);
    failures += RUN(messages_framed_in_place_come_back);
    failures += RUN(any_flipped_bit_or_lost_byte_is_noticed);
    failures += RUN(a_frame_after_boot_text_is_read);
    failures += RUN(a_frame_too_long_stays_within_the_buffer);
    return failures;
}
