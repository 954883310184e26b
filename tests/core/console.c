/* Runs the core's C tests as an ordinary program. */
#include <stdio.h>
#include <stdlib.h>

#include "qc_test.h"

void qc_test_print(const char *text)
{
    fputs(text, stdout);
}

void qc_test_exit(int failures)
{
    exit(failures != 0);
}
