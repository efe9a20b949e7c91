"""Penalised regression on probe trials, judged on the trials that it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.greens.splines import STRENGTHS, Penalised
from clinc.greens.trials import FOLDS, Probe

_BLOCKS, _ONSET_FOLDS = 40, 5
_MILD = STRENGTHS[STRENGTHS < 0.011]  # stronger ones would shrink a gain and its error to nothing


@dataclass(frozen=True)
class Validated:
    """Each node's coefficients under the penalty that predicts it best."""

    coefficients: Floats  # [spline, node]
    partial: Floats  # [fold, spline, node], each without that fold
    losses: Floats  # [fold, node]: the squared error in that fold, less a constant

    def error(self, sums: Floats) -> Floats:
        """The jackknife's standard error of ``sums @ coefficients``."""
        return np.asarray((sums @ self.partial).std(axis=0) * np.sqrt(len(self.partial) - 1))


def validated(
    probes: Sequence[Probe],
    design: Callable[[Probe], Floats],
    penalties: Sequence[Floats],
    by_onset: bool = False,
) -> Validated:
    """Regress the responses on each probe's ``[time, spline]`` design."""
    grams, moments = _by_fold(probes, design, len(penalties[0]), by_onset)
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)
    if not gram.any():
        raise ClincError("The probes did not move the source, so there is nothing to regress on.")
    nodes, found = np.arange(moment.shape[1]), []
    for penalty in penalties:
        rests = [Penalised(gram - held, penalty) for held in grams]
        losses = np.zeros((len(grams), len(_MILD), len(nodes)))
        for fold, k in np.ndindex(losses.shape[:2]):
            fitted = rests[fold].solve(moment - moments[fold], _MILD[k])
            losses[fold, k] = (fitted * (grams[fold] @ fitted - 2 * moments[fold])).sum(axis=0)
        best = losses.sum(axis=0).argmin(axis=0)
        partial = [
            rest.solve(moment - held, _MILD[best])
            for rest, held in zip(rests, moments, strict=True)
        ]
        whole = Penalised(gram, penalty).solve(moment, _MILD[best])
        found.append((whole, np.array(partial), losses[:, best, nodes]))
    choices = np.argmin([losses.sum(axis=0) for *_, losses in found], axis=0)
    return Validated(*(np.choose(choices, parts) for parts in zip(*found, strict=True)))


def _by_fold(
    probes: Sequence[Probe], design: Callable[[Probe], Floats], size: int, by_onset: bool
) -> tuple[Floats, Floats]:
    """DᵀD and Dᵀy of each fold.

    Whole trials are held out, or stretches of them if they are few. A two-time fit holds out whole
    probe times, since a repeat of a fitted trial says nothing about F between them.
    """
    _, times, nodes = probes[0].responses.shape
    onsets, done = sorted({probe.onset for probe in probes}), 0
    trials = sum(len(probe.responses) for probe in probes)
    blocks = 1 if by_onset or trials >= FOLDS // 2 else _BLOCKS
    folds = min(_ONSET_FOLDS, len(onsets)) if by_onset else min(FOLDS, trials * blocks)
    grams, moments = np.zeros((folds, size, size)), np.zeros((folds, size, nodes))
    for probe in probes:
        matrix, responses = design(probe), probe.responses
        first = int((probe.deflection != 0).argmax()) if probe.settled is None else probe.settled
        if probe.settled is not None:  # the same as fitting a level
            matrix = matrix - matrix[first:].mean(axis=0)
            responses = responses - responses[:, first:].mean(axis=1, keepdims=True)
        for block, rows in enumerate(np.array_split(np.arange(first, times), blocks)):
            part = matrix[rows]
            gram = part.T @ part
            for k, response in enumerate(responses, start=done + block):
                fold = (onsets.index(probe.onset) if by_onset else k) % folds
                grams[fold] += gram
                moments[fold] += part.T @ response[rows]
        done += len(responses)
    return grams, moments
