import densecast
from densecast.dynamics import DYNAMICS
from tests.core.designs import market
from tests.manual.pages import examples, read


def test_a_new_dynamics_is_one_class_and_one_registry_line(monkeypatch):
    names = {}
    exec(examples(read("docs/adding-a-model.md"))[0].code, names)
    monkeypatch.setitem(DYNAMICS, "signs", names["Signs"])
    fit = densecast.fit(
        market(), {"dynamics": "signs", "density": "t", "estimator": "joint", "calibrate": True}
    )
    assert fit.converged
    assert fit.parameter("a").value > 2 * fit.parameter("a").std_error
    assert fit.risk([1, 1, 1], horizon=3, paths=2000).var[0] > fit.risk([1, 1, 1]).var[0]
