"""These tests hold on any number of ranks. test_parallel.py runs them again under mpiexec."""

import pytest
from mpi4py import MPI


@pytest.fixture
def shared_folder(tmp_path):
    return MPI.COMM_WORLD.bcast(tmp_path)
