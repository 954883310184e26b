void qc_frontend_run(const uint8_t *reading, int8_t *input, void *scratch) {
    (void)scratch;
    for (size_t i = 0; i < QC_FRONTEND_OUTPUT_BYTES; i++) {
        input[i] = (int8_t)((reading[i] ^ 0x80) - 128);
    }
}
