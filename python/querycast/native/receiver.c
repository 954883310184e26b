/* The three receivers, and their decoding curves for a finite frame. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "host.h"
#include "random.h"

typedef struct slot {
    int32_t packets;
    int32_t sum; /* XOR of the packets' numbers, which names the last one left */
    int32_t strongest;
    float peak, total; /* powers */
} slot;

typedef struct decoder {
    const channel *link;
    const traffic *sent;
    slot *slots;
    int32_t *queue; /* slots that hold one packet; a slot enters once at most */
    int32_t head, tail;
} decoder;

static int open_decoder(decoder *state, const channel *link, const traffic *sent)
{
    state->link = link;
    state->sent = sent;
    state->slots = calloc((size_t)link->slots, sizeof(slot) + sizeof(int32_t));
    state->queue = state->slots ? (int32_t *)(state->slots + link->slots) : NULL;
    state->head = state->tail = 0;
    return state->slots ? 0 : -1;
}

/* The packet that a slot gives without cancellation, or -1. */
static int32_t winner(const decoder *state, const slot *at)
{
    if (at->packets == 1) {
        return at->sum;
    }
    if (state->link->receiver == RECEIVER_CAPTURE && at->packets > 1 &&
        at->peak >= state->link->margin * (at->total - at->peak)) {
        return at->strongest;
    }
    return -1;
}

static void add_replica(decoder *state, int32_t packet, int32_t number, uint64_t fading)
{
    slot *at = &state->slots[number];
    at->packets++;
    at->sum ^= packet;
    if (state->link->receiver == RECEIVER_CAPTURE) {
        uint64_t bits = draw(fading, (uint64_t)state->sent->device[packet] << 16 | (uint64_t)number);
        float power = (float)-log(((double)(bits >> 32) + 0.5) / 4294967296.0); /* Rayleigh */
        at->total += power;
        if (power > at->peak) {
            at->peak = power;
            at->strongest = packet;
        }
    }
}

static void add_all(decoder *state, uint64_t fading)
{
    const traffic *sent = state->sent;
    for (int32_t packet = 0; packet < sent->packets; packet++) {
        for (int32_t i = sent->start[packet]; i < sent->start[packet + 1]; i++) {
            add_replica(state, packet, sent->slot[i], fading);
        }
    }
    state->head = state->tail = 0;
    for (int32_t number = 0; number < state->link->slots; number++) {
        state->queue[state->tail] = number;
        state->tail += winner(state, &state->slots[number]) >= 0;
    }
}

static void cancel(decoder *state, int32_t packet)
{
    const traffic *sent = state->sent;
    for (int32_t i = sent->start[packet]; i < sent->start[packet + 1]; i++) {
        slot *at = &state->slots[sent->slot[i]];
        at->sum ^= packet;
        if (--at->packets == 1) {
            state->queue[state->tail++] = sent->slot[i];
        }
    }
}

/* Decodes the queued slots, and under SIC those that this frees. Returns the packets gained. */
static int32_t drain(decoder *state, int32_t *step, int32_t *via)
{
    int32_t gained = 0;
    for (int32_t round = 1; state->head < state->tail; round++) {
        for (int32_t end = state->tail; state->head < end; state->head++) {
            int32_t number = state->queue[state->head];
            int32_t packet = winner(state, &state->slots[number]);
            if (packet < 0 || step[packet]) {
                continue;
            }
            step[packet] = round;
            via[packet] = number;
            gained++;
            if (state->link->receiver == RECEIVER_SIC) {
                cancel(state, packet);
            }
        }
    }
    return gained;
}

int decode_frame(const channel *link, const traffic *sent, uint64_t fading, int32_t *step,
                 int32_t *via, int32_t *states)
{
    decoder state;
    if (open_decoder(&state, link, sent)) {
        return -1;
    }
    add_all(&state, fading);
    states[SLOTS_IDLE] = 0;
    for (int32_t number = 0; number < link->slots; number++) {
        states[SLOTS_IDLE] += !state.slots[number].packets;
    }
    states[SLOTS_DECODED] = state.tail;
    states[SLOTS_COLLIDED] = link->slots - states[SLOTS_IDLE] - state.tail;
    for (int32_t packet = 0; packet < sent->packets; packet++) {
        step[packet] = 0;
    }
    drain(&state, step, via);
    free(state.slots);
    return 0;
}

/* Taking a packet away never loses another, so one pass from the fullest frame down to the empty
 * one gives the number decoded at every load. */
static void sweep_down(decoder *state, int32_t *step, int32_t *via, double *decoded)
{
    add_all(state, 0);
    int32_t count = drain(state, step, via);
    for (int32_t packet = state->sent->packets - 1; packet >= 0; packet--) {
        decoded[packet + 1] += count;
        if (step[packet]) {
            count--;
        } else {
            cancel(state, packet);
            count += drain(state, step, via);
        }
    }
}

/* Without cancellation, a packet is decoded while it wins at least one slot. */
static void sweep_up(decoder *state, uint64_t fading, int32_t *wins, double *decoded)
{
    const traffic *sent = state->sent;
    int32_t count = 0;
    for (int32_t packet = 0; packet < sent->packets; packet++) {
        for (int32_t i = sent->start[packet]; i < sent->start[packet + 1]; i++) {
            int32_t before = winner(state, &state->slots[sent->slot[i]]);
            add_replica(state, packet, sent->slot[i], fading);
            int32_t after = winner(state, &state->slots[sent->slot[i]]);
            count -= before >= 0 && --wins[before] == 0;
            count += after >= 0 && wins[after]++ == 0;
        }
        decoded[packet + 1] += count;
    }
}

int decoding_curve(const channel *link, const qc_frame *frame, int32_t packets, int32_t trials,
                   double *decoded)
{
    size_t rows = (size_t)packets + 1;
    int32_t *memory = malloc(rows * (4 * sizeof(int32_t) + QC_MAX_REPLICAS * sizeof(uint16_t)));
    traffic sent;
    decoder state;
    if (!memory || open_decoder(&state, link, &sent)) {
        free(memory);
        return -1;
    }
    int32_t *step = memory + 2 * rows, *via = memory + 3 * rows;
    sent = (traffic){packets, memory, memory + rows, (uint16_t *)(memory + 4 * rows)};
    sent.start[0] = 0;
    memset(decoded, 0, rows * sizeof *decoded);
    for (int32_t trial = 0; trial < trials; trial++) {
        for (int32_t packet = 0; packet < packets; packet++) {
            uint32_t seed = qc_seed((uint32_t)packet, (uint32_t)trial);
            int32_t start = sent.start[packet];
            sent.device[packet] = packet;
            sent.start[packet + 1] = start + qc_schedule(frame, seed, sent.slot + start);
        }
        memset(step, 0, rows * sizeof *step);
        memset(state.slots, 0, (size_t)link->slots * sizeof *state.slots);
        if (link->receiver == RECEIVER_SIC) {
            sweep_down(&state, step, via, decoded);
        } else {
            sweep_up(&state, stream_key(0, STREAM_FADING, trial), step, decoded);
        }
    }
    for (size_t row = 0; row < rows; row++) {
        decoded[row] /= trials;
    }
    free(state.slots);
    free(memory);
    return 0;
}
