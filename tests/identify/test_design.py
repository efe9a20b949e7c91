import numpy as np
import pytest

import clinc

SIX = {
    "H1": "A<->B<->C<->A",
    "H2": "A->B, A->C, C->B",
    "H3": "A->B, A->C",
    "H4": "C->A, A->B, C->B",
    "H5": "C->A, A->B",
    "H6": "B->A, C->A",
}


def ranked(hypotheses):
    table = clinc.rank_interventions(hypotheses)
    assert table["bits"].is_monotonic_decreasing
    return {(row.kind, row.node): row for row in table.itertuples()}


@pytest.mark.parametrize(
    ("kind", "node", "patterns", "bits"),
    [
        ("passive", None, "111 111 111 111 111 110", 0.6500),
        ("open-loop", "A", "+++ +++ +++ +-- +-- --0", 1.4591),
        ("closed-loop", "A", "+++ +++ +++ +0- +00 000", 1.7925),
        ("open-loop", "B", "+++ -=- -=- -=- -=- +-0", 1.2516),
        ("closed-loop", "B", "+++ 0=0 0=0 0=0 0=0 +-0", 1.2516),
        ("open-loop", "C", "+++ --+ =-- +++ +++ -+0", 1.7925),
        ("closed-loop", "C", "+++ -0+ =00 +++ +++ -+0", 1.7925),
    ],
)
def test_the_six_hypotheses_have_their_published_patterns_and_bits(kind, node, patterns, bits):
    row = ranked(SIX)[kind, node]
    assert " ".join(row.patterns.values()) == patterns
    assert row.bits == pytest.approx(bits, abs=5e-5)


def test_only_closed_loop_separates_the_walk_through_set():
    rows = ranked({"a": "C->A, C->B, A->B", "b": "C->B, A<->B", "c": "C->B, A<->B, C->A"})
    found = [
        rows[key].bits for key in [("passive", None), ("open-loop", "B"), ("closed-loop", "B")]
    ]
    assert found == pytest.approx([0, 0.918, 1.585], abs=5e-4)


@pytest.mark.parametrize(("variance", "wrong"), [(1, 48), (100, 0)])
def test_the_signs_hold_for_strong_input_only(variance, wrong):
    circuits, model = clinc.all_circuits(["A", "B", "C"], weight=0.3), clinc.Contemporaneous()
    rows, pairs, agrees = ranked(circuits), np.triu_indices(3, 1), []
    for name, circuit in circuits.items():
        passive = clinc.predict(circuit, model).correlation.to_numpy()[pairs] ** 2
        for node in circuit.nodes:
            driven = clinc.predict(
                circuit, model, clinc.OpenLoop(node, clinc.Gaussian(variance=variance))
            )
            changes = np.sign(np.round(driven.correlation.to_numpy()[pairs] ** 2 - passive, 12))
            for sign, change in zip(rows["open-loop", node].patterns[name], changes, strict=True):
                if sign in "=0":
                    assert change == 0
                else:
                    agrees.append(change == "-=+".index(sign) - 1)
    assert (agrees.count(False), len(agrees)) == (wrong, 468)
