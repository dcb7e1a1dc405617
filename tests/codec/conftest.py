import pytest

from percodec.jit import programs


@pytest.fixture(autouse=True)
def no_unreported_fault():
    """Under NUMBA_BOUNDSCHECK, a measure that the search calls by pointer raises only its own flag."""
    yield
    assert not [program._name for program in programs._loaded.values() if program._fault.value]
