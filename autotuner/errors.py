"""Errors meant for people: each message names the cause and the fix."""

from typing import Self


class AutotunerError(Exception):
    """A valid request that could not be met."""

    exit_status = 1
    loop: str | None = None
    """The loop that the message names, where a run has more than one."""

    def about(self, loop: str) -> Self:
        self.loop = loop
        return self


class InputError(AutotunerError):
    """Bad input or configuration."""

    exit_status = 2


class InfeasibleError(AutotunerError):
    """No controller meets the specification."""


class PoorDataError(AutotunerError):
    """The data cannot support a model or a design."""


class LinkError(AutotunerError):
    """The plant did not answer, or did not do what was asked."""


class BusyError(AutotunerError):
    """Someone else holds the loop."""


class HandBackError(AutotunerError):
    """A loop could not be handed back and needs a person."""

    exit_status = 3


class StoreError(AutotunerError):
    """The store could not be read or written."""
