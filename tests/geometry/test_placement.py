"""Training stays on its device. The meta device holds no values, so any trip to the host raises."""

import copy

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tibench.geometry import trainer as trainer_module
from tibench.geometry.classifier import Classifier
from tibench.geometry.density import Density
from tibench.geometry.metrics import DataMetric, Finsler
from tibench.geometry.networks import MLP
from tibench.geometry.randomness import Randomness
from tibench.geometry.settings import RECIPES, Settings
from tibench.geometry.spline.fields import Field, position_field
from tibench.geometry.spline.growth import cell_weights
from tibench.geometry.spline.paths import Knot, Noise, Paths
from tibench.geometry.spline.strengths import Strengths
from tibench.geometry.trainer import Geodesics, Trainer
from tibench.registry import build_method, load_method
from tibench.registry.conformance import sample_data

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")


def assembled(device, **settings):
    settings, rng = Settings(lam=2.0, clusters=4, batch=16, **settings), Randomness(0, "test", device)
    base = DataMetric(Density(rng.normal(4, 6), rng.uniform(4) + 1, 1.0).requires_grad_(False), 0.1)
    classifier = Classifier(MLP(6, 4, RECIPES[settings.recipe].classifier.network, rng)).requires_grad_(False)
    metric = Finsler(base, classifier, torch.ones(3, 3, device=device).triu(), settings.lam)
    return Trainer(rng.normal(50, 6), rng.normal(70, 6), metric, settings), Geodesics.untrained(6, settings, rng), rng


class Devices(TorchDispatchMode):
    """Records each operation, and the device of every array that one touches."""

    def __init__(self):
        super().__init__()
        self.seen, self.operations = set(), set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        self.seen |= {leaf.device.type for leaf in tree_leaves((args, result)) if torch.is_tensor(leaf) and leaf.ndim}
        self.operations.add(operation.__name__.partition(".")[0])
        return result


@pytest.mark.parametrize("recipe", RECIPES)
def test_whole_training_steps_run_on_the_meta_device(recipe):
    trainer, geodesics, rng = assembled("meta", recipe=recipe, coupling="sinkhorn", steps=2)
    with Devices() as devices:
        assert len(list(trainer.steps(geodesics, rng))) == 2
    assert devices.seen == {"meta"}
    assert {"logsumexp", "threshold_backward", "addcdiv_"} <= devices.operations  # coupling, gradient and update


def test_exact_coupling_visits_the_host_once_per_pool(monkeypatch):
    visits = []

    def identity(cost):
        visits.append(cost.shape)
        return torch.arange(cost.shape[1], device=cost.device).expand(cost.shape[:2])

    monkeypatch.setattr(trainer_module, "exact_partners", identity)
    sampler = RECIPES["fast"].sampler
    trainer, geodesics, rng = assembled("meta", steps=sampler.reuse + 1)
    list(trainer.steps(geodesics, rng))
    assert visits == [(sampler.blocks, sampler.block_size, sampler.block_size)] * 2


def test_every_part_of_a_spline_runs_on_the_meta_device():
    trainer, geodesics, rng = assembled("meta")
    x0, x1 = trainer.source, trainer.target[:50]
    with Devices() as devices:
        knot = Knot(Field(x0, x1 - x0, 5), Field(x0, x1, 5), 2.0)
        noise = Noise.of(position_field(x0, rng), position_field(x1, rng), x0, x1)
        paths = Paths(Strengths(curve=1, spread=1), geodesics.curves, knot, knot, noise)
        assert paths.offsets(x0, x1, rng.uniform(50, 3)).shape == (50, 3, 6)
        assert [len(weights) for weights in cell_weights(x0, trainer.target, 20.0)] == [50, 70]
    assert devices.seen == {"meta"}


@needs_cuda
@pytest.mark.parametrize("recipe", RECIPES)
def test_cuda_gives_the_loss_and_gradient_of_the_cpu(recipe):
    trainer, geodesics, rng = assembled("cpu", recipe=recipe)
    t, results = rng.uniform(50, 4), []
    for device in ("cpu", "cuda"):
        metric, networks = copy.deepcopy(trainer.metric).to(device), copy.deepcopy(geodesics).to(device)
        moved = Trainer(trainer.source.to(device), trainer.target.to(device), metric, trainer.settings)
        loss = moved.loss(networks, moved.source, moved.target[:50], t.to(device))
        results.append((loss, *torch.autograd.grad(loss, list(networks.parameters()), materialize_grads=True)))
    torch.testing.assert_close(*results, check_device=False, rtol=1e-3, atol=1e-4)


@needs_cuda
@pytest.mark.parametrize("name", ["cfm_finsler", "mfm", "mfm_finsler", "geodesic_spline"])
def test_a_cuda_fit_predicts_the_population_of_a_cpu_fit(name):
    means = []
    for device in ("cpu", "cuda"):
        method = build_method(load_method(name), device=device)
        method.fit(sample_data(), 0)
        cells = method.predict(4.0, 1000)
        means.append(np.average(cells.x, 0, cells.weights))
    np.testing.assert_allclose(*means, atol=0.4)  # the devices draw different random numbers
