"""Whole fits, and all that a fitted model answers, on a simulated GPU."""

import pytest

from tests.simulated_gpu import GPU, simulated_gpu
from tibench.registry import build_method, load_method
from tibench.registry.conformance import sample_data


@pytest.mark.parametrize("name", ["cfm_finsler", "mfm", "mfm_finsler", "geodesic_spline", "otcfm", "sf2m", "mioflow"])
def test_fit(name):
    with simulated_gpu() as gpu:
        method = build_method(load_method(name), params={"steps": 3}, device=GPU)
        method.fit(sample_data(), 0)
        method.predict(4.0, 100)
    print(gpu.waits, gpu.uploads, gpu.operations.total())
