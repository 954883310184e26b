/* What a platform gives the core's tests. They need nothing else, not even a C library. */
#ifndef QC_TEST_H
#define QC_TEST_H

/* Writes the text as it is. The tests supply their own line ends. */
void qc_test_print(const char *text);

/* Ends the run, with a status that is 0 exactly if `failures` is. */
void qc_test_exit(int failures);

#endif
