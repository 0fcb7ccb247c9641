import pytest


@pytest.fixture
def regress(request):
    """Run the regression on a core, with the seed and waveform folder of the command line."""
    from cpmss_rtl.regression import run_regression

    def run(core, only=None, **options):
        folder = request.config.getoption("--waves")
        waves = f"{folder}/{request.node.name}.vcd" if folder else None
        outcome = run_regression(
            core, seed=request.config.getoption("--seed"), only=only, waves=waves, **options
        )
        assert outcome.cases
        assert not outcome.failures, "\n".join(outcome.failures)

    return run
