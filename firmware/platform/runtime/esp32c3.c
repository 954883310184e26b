/* Entry, watchdogs, faults and the cycle counter of an ESP32-C3 in direct boot. */
#include "qc_runtime.h"

#define RTC_CNTL_OPTIONS0 QC_REGISTER(0x60008000)
#define RTC_CNTL_WDTCONFIG0 QC_REGISTER(0x60008090)
#define RTC_CNTL_WDTWPROTECT QC_REGISTER(0x600080A8)
#define RTC_CNTL_SWD_CONF QC_REGISTER(0x600080AC)
#define RTC_CNTL_SWD_WPROTECT QC_REGISTER(0x600080B0)
#define TIMG0_WDTCONFIG0 QC_REGISTER(0x6001F048)
#define TIMG0_WDTWPROTECT QC_REGISTER(0x6001F064)

#define WDT_KEY 0x50D83AA1u
#define SWD_KEY 0x8F1D312Au
#define WDT_CONF_UPDATE (1u << 22)
#define SWD_AUTO_FEED (1u << 31)
#define SW_SYS_RESET (1u << 31)

/* The ROM jumps to the first instruction after the magic words. Traps are always vectored, from
 * a table aligned to 256 bytes; exceptions take its first entry, and no interrupt is enabled. */
__asm__(".pushsection .entry, \"ax\"\n"
        ".globl qc_entry\n"
        "qc_entry:\n"
        "    csrci mstatus, 8\n"
        "    la sp, qc_stack_top\n"
        "    la t0, qc_traps + 1\n"
        "    csrw mtvec, t0\n"
        "    tail qc_boot\n"
        ".popsection\n"
        ".pushsection .text.traps, \"ax\"\n"
        ".balign 256\n"
        "qc_traps:\n"
        "    la sp, qc_stack_top\n"
        "    tail qc_reset_chip\n"
        ".popsection\n");

/* A fault resets the chip, which the host notices. */
void qc_reset_chip(void)
{
    RTC_CNTL_OPTIONS0 |= SW_SYS_RESET;
    for (;;) {
    }
}

/* The ROM leaves three watchdogs running. */
void qc_boot(void)
{
    RTC_CNTL_WDTWPROTECT = WDT_KEY;
    RTC_CNTL_WDTCONFIG0 = 0;
    TIMG0_WDTWPROTECT = WDT_KEY;
    TIMG0_WDTCONFIG0 = 0;
    TIMG0_WDTCONFIG0 = WDT_CONF_UPDATE;
    RTC_CNTL_SWD_WPROTECT = SWD_KEY;
    RTC_CNTL_SWD_CONF |= SWD_AUTO_FEED;
    qc_start();
}

/* The chip lacks the standard `mcycle`. Its own are mpcer (what to count), mpcmr (on or off) and
 * mpccr (the count). */
int qc_cycles_start(void)
{
    uint32_t before;
    __asm__ volatile("csrwi 0x7E0, 1\n\tcsrwi 0x7E1, 1");
    before = qc_cycles(0);
    __asm__ volatile("nop\n\tnop\n\tnop\n\tnop");
    return qc_cycles(0) != before;
}

uint32_t qc_cycles(void *context)
{
    uint32_t count;
    (void)context;
    __asm__ volatile("csrr %0, 0x7E2" : "=r"(count));
    return count;
}
