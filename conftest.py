import os

# The tests run side by side, one a core; BLAS threads would only fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="seed of the cocotb tests")
    parser.addoption("--waves", metavar="DIR", help="write a VCD of each cocotb run here")
