/* Every input goes to every parser, so that one run fuzzes them all for its whole length. */
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_frame(data, size);
    fuzz_packet(data, size);
    fuzz_requests(data, size);
    return 0;
}
