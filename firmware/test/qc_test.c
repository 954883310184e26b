/* Printing and exiting for the core's tests: the C library on the host, semihosting in QEMU.
 * The last line tells the runner that the tests were not cut short. */
#include "qc_test.h"

#if __STDC_HOSTED__

#include <stdio.h>
#include <stdlib.h>

void qc_test_print(const char *text)
{
    fputs(text, stdout);
    fflush(stdout);
}

static void leave(int failed)
{
    exit(failed ? EXIT_FAILURE : EXIT_SUCCESS);
}

#else

#include <stdint.h>

#define SYS_WRITE0 0x04
#define SYS_EXIT 0x18
#define STOPPED_APPLICATION_EXIT 0x20026
#define STOPPED_RUN_TIME_ERROR 0x20023

static void semihost(uint32_t operation, uint32_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uint32_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void qc_test_print(const char *text)
{
    semihost(SYS_WRITE0, (uint32_t)text);
}

static void leave(int failed)
{
    semihost(SYS_EXIT, failed ? STOPPED_RUN_TIME_ERROR : STOPPED_APPLICATION_EXIT);
}

#endif

void qc_test_exit(int failures)
{
    qc_test_print("DONE\n");
    leave(failures != 0);
}
