"""Lets `pio test` read the core's tests, which print "PASS name" or "FAIL name: why"."""

import re

import click
from platformio.public import TestCase, TestRunnerBase, TestStatus
from platformio.test.exception import UnitTestError

RESULT = re.compile(r"(PASS|FAIL) (.+?)(?:: (.*))?")


class CustomTestRunner(TestRunnerBase):
    def stage_testing(self) -> None:
        try:
            super().stage_testing()
        except UnitTestError:
            # PlatformIO would take the exit status of failed tests for a signal.
            if self.test_suite.status != TestStatus.FAILED or not self.test_suite.is_finished():
                raise
        if not self.options.without_testing and not self.test_suite.is_finished():
            raise UnitTestError("The tests stopped before their end, as after a fault.")

    def on_testing_line_output(self, line: str) -> None:
        if result := RESULT.fullmatch(line.strip()):
            verdict, name, message = result.groups()
            status = TestStatus.PASSED if verdict == "PASS" else TestStatus.FAILED
            case = TestCase(name, status, message)
            self.test_suite.add_case(case)
            click.echo(case.humanize())
        elif line.strip() == "DONE":
            self.test_suite.on_finish()
        else:
            click.echo(line, nl=False)
