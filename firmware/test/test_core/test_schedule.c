#include "check.h"
#include "querycast.h"

static void make_frame(qc_frame *frame, uint16_t slots, uint8_t replicas)
{
    frame->number = 0;
    frame->slots = slots;
    frame->terms = 1;
    frame->degree[0] = replicas;
    frame->cumulative[0] = QC_ONE;
}

/* The example in docs/protocol.md. Every CPU must draw the same. */
static const char *draws_are_those_of_the_protocol(void)
{
    uint16_t slots[QC_MAX_REPLICAS];
    qc_frame frame;
    make_frame(&frame, 10, 3);
    CHECK(qc_seed(42, 7) == 0xD676EA3Eu);
    CHECK(qc_schedule(&frame, 0xD676EA3Eu, slots) == 3);
    CHECK(slots[0] == 1 && slots[1] == 3 && slots[2] == 6);
    return NULL;
}

static const char *slots_are_distinct_ascending_and_in_the_frame(void)
{
    static const uint16_t lengths[] = {16, 17, 100, 65535};
    uint16_t slots[QC_MAX_REPLICAS];
    qc_frame frame;
    uint32_t seed;
    for (seed = 0; seed < 2048; seed++) {
        int replicas = 1 + (int)(seed >> 2 & 15), i;
        make_frame(&frame, lengths[seed & 3], (uint8_t)replicas);
        CHECK(qc_schedule(&frame, seed, slots) == replicas);
        CHECK(slots[replicas - 1] < frame.slots);
        for (i = 1; i < replicas; i++) {
            CHECK(slots[i - 1] < slots[i]);
        }
    }
    return NULL;
}

static const char *every_slot_is_as_likely(void)
{
    static int uses[10];
    uint16_t slots[QC_MAX_REPLICAS];
    qc_frame frame;
    uint32_t device;
    int i;
    make_frame(&frame, 10, 3);
    for (device = 0; device < 10000; device++) {
        for (i = qc_schedule(&frame, qc_seed(device, 1), slots); i > 0; i--) {
            uses[slots[i - 1]]++;
        }
    }
    for (i = 0; i < 10; i++) {
        CHECK(uses[i] > 2815 && uses[i] < 3185); /* 3000, give or take 46 */
    }
    return NULL;
}

static const char *degrees_follow_the_distribution(void)
{
    uint16_t slots[QC_MAX_REPLICAS];
    qc_frame frame;
    uint32_t number;
    int twos = 0;
    make_frame(&frame, 25, 2);
    frame.terms = 2;
    frame.cumulative[0] = QC_ONE / 5;
    frame.degree[1] = 8;
    frame.cumulative[1] = QC_ONE;
    for (number = 0; number < 10000; number++) {
        int replicas = qc_schedule(&frame, qc_seed(1, number), slots);
        CHECK(replicas == 2 || replicas == 8);
        twos += replicas == 2;
    }
    CHECK(twos > 1840 && twos < 2160); /* 2000, give or take 40 */
    return NULL;
}

static const char *replicas_that_do_not_fit_are_refused(void)
{
    uint16_t slots[QC_MAX_REPLICAS];
    qc_frame frame;
    make_frame(&frame, 2, 3);
    CHECK(qc_schedule(&frame, 1, slots) == QC_ERR_RANGE);
    make_frame(&frame, 100, QC_MAX_REPLICAS + 1);
    CHECK(qc_schedule(&frame, 1, slots) == QC_ERR_RANGE);
    make_frame(&frame, 1, 1);
    CHECK(qc_schedule(&frame, 1, slots) == 1 && slots[0] == 0);
    return NULL;
}

int run_schedule_tests(void)
{
    int failures = RUN(draws_are_those_of_the_protocol);
    failures += RUN(slots_are_distinct_ascending_and_in_the_frame);
    failures += RUN(every_slot_is_as_likely);
    failures += RUN(degrees_follow_the_distribution);
    failures += RUN(replicas_that_do_not_fit_are_refused);
    return failures;
}
