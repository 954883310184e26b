/* What the bare-metal start-up code offers a port. It calls the port's `main`. */
#ifndef QC_RUNTIME_H
#define QC_RUNTIME_H

#include <stdint.h>

#define QC_REGISTER(address) (*(volatile uint32_t *)(address))

/* Starts the CPU's cycle counter. Returns 0 if it does not count, as in an emulator. */
int qc_cycles_start(void);

/* Reads that counter. It has the form of qc_port's `cycles`. */
uint32_t qc_cycles(void *context);

#ifdef __arm__
/* Interrupts stay masked, so they wake the CPU and run no handler. To sleep without missing one:
 * clear the peripheral's event, call qc_wake_on, check again for work, and call qc_sleep. */
void qc_wake_on(unsigned interrupt);
void qc_sleep(void);
#endif

/* Between the start-up files: fills RAM, and runs `main`. */
void qc_start(void);

#endif
