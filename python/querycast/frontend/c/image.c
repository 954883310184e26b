/* Each channel's pixels go along a line, in units of 2^-16, that ends up within 0..255. */
void qc_frontend_run(const uint8_t *reading, int8_t *input, void *scratch) {
    (void)scratch;
    for (size_t channel = 0; channel < CHANNELS; channel++) {
        for (size_t i = channel; i < QC_FRONTEND_OUTPUT_BYTES; i += CHANNELS) {
            int32_t level = reading[i] * gains[channel] + offsets[channel];
            level = level < 0 ? 0 : level >> 16;
            input[i] = (int8_t)((level > 255 ? 255 : level) - 128);
        }
    }
}
