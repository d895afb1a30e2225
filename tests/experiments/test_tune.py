"""The search that chooses a method's numbers."""

import numpy as np
import pytest
import tune

import ddspmm_jax as dm


def test_it_starts_from_the_methods_own_numbers_and_keeps_what_helps(monkeypatch):
    own = dm.get_method("dps")
    best_noise = own.last_noise / 3

    def cost(pieces, settings):
        return abs(np.log(settings["last_noise"] / best_noise))

    monkeypatch.setattr(tune, "cost", cost)
    found = tune.search([], {"method": "dps"}, ["last_noise", "scales"], trials=4)
    assert found["last_noise"] == pytest.approx(best_noise)
    assert found["scales"] == own.scales
