/* Gives C its initial values and zeros. The linker script defines the bounds. */
#include "qc_runtime.h"

extern const uint32_t qc_data_source[];
extern uint32_t qc_data_start[], qc_data_end[], qc_bss_start[], qc_bss_end[];

int main(void);

void qc_start(void)
{
    const uint32_t *from = qc_data_source;
    volatile uint32_t *to;
    for (to = qc_data_start; to != qc_data_end; to++) {
        *to = *from++;
    }
    for (to = qc_bss_start; to != qc_bss_end; to++) {
        *to = 0;
    }
    main();
    __builtin_trap();
}
