/* Reset, faults, sleep and the cycle counter of a Cortex-M0 or M4. */
#include "qc_runtime.h"

#define NVIC_ISER QC_REGISTER(0xE000E100)
#define NVIC_ICPR QC_REGISTER(0xE000E280)
#define SCB_AIRCR QC_REGISTER(0xE000ED0C)
#define DEMCR QC_REGISTER(0xE000EDFC)
#define DWT_CTRL QC_REGISTER(0xE0001000)
#define DWT_CYCCNT QC_REGISTER(0xE0001004)

#define AIRCR_SYSTEM_RESET 0x05FA0004u
#define DEMCR_TRCENA (1u << 24)
#define DWT_CYCCNTENA 1u

extern uint32_t qc_stack_top[];

void qc_entry(void)
{
    __asm__ volatile("cpsid i");
    qc_start();
}

/* A fault resets the chip, which the host notices. */
static void reset_chip(void)
{
    SCB_AIRCR = AIRCR_SYSTEM_RESET;
    for (;;) {
    }
}

/* With interrupts masked, only NMI and HardFault can be taken. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {qc_stack_top, {qc_entry, reset_chip, reset_chip}};

void qc_wake_on(unsigned interrupt)
{
    __asm__ volatile("dsb" ::: "memory");
    NVIC_ICPR = 1u << interrupt;
    NVIC_ISER = 1u << interrupt;
}

void qc_sleep(void)
{
    __asm__ volatile("dsb\n\twfi" ::: "memory");
}

#ifdef __ARM_ARCH_7EM__ /* a Cortex-M0 has no counter */
int qc_cycles_start(void)
{
    uint32_t before;
    DEMCR |= DEMCR_TRCENA;
    DWT_CTRL |= DWT_CYCCNTENA;
    before = DWT_CYCCNT;
    __asm__ volatile("dsb\n\tisb");
    return DWT_CYCCNT != before;
}

uint32_t qc_cycles(void *context)
{
    (void)context;
    return DWT_CYCCNT;
}
#endif
