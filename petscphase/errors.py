"""The failures that a user can act on, each with its exit code."""

EXIT_STOPPED = 75


class PetscPhaseError(Exception):
    """Raised on every rank at once, so that all can end together."""

    exit_code = 1


class InputError(PetscPhaseError):
    """Bad input, or a folder that cannot be used."""

    exit_code = 2


class SolverError(PetscPhaseError):
    """A step failed at every length tried."""

    exit_code = 3
