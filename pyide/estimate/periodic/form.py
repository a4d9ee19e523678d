"""The predicted output as an explicit function of the nonlinear parameters (Theorem 3.2).

The observer y_hat = y + (sum of s^(n - k) g_k - s^n y)/(s + l)^n is periodic when y is. Its error
is linear in the linear parameters, which are projected out. Where the paper's adaptive observer
gives y_hat = y, so does this, with the same parameters; and its matrix is constant.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyide._core.periodic import NODES, periodic_solution
from pyide.arrays import named_columns, reals
from pyide.compiler.calculus import Partial
from pyide.errors import DataError, OptionError
from pyide.estimate.blas import one_thread
from pyide.estimate.data import Array, as_dict, match
from pyide.estimate.guess.evaluation import Evaluator, vectorised
from pyide.estimate.periodic.hidden import check_observable, hidden_start
from pyide.estimate.periodic.signal import read_signal
from pyide.estimate.periodic.structure import leaves, linear_parameters, recognise
from pyide.estimate.space import parameter_names
from pyide.model import Model
from pyide.model.graph import Node, Op
from pyide.simulate import options
from pyide.simulate.inputs import prepare_inputs
from pyide.workers import usable_cores

CELLS = (256, 2048)  # the least and the most, in a period
LANES = 8  # parameter vectors in one pass, which then stays in the cache
GAIN = 30.0  # l times the period; the paper's examples have 15 and 34
TRANSIENT = 1 / 3  # of a record with no period, in which the unknown start is forgotten

Values = Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """For each vector of parameters: the output at `t`, the linear parameters, and the states at
    `t[0]`. Vectors run along the first axis, unless only one was given."""

    t: Array
    y: Array
    params: dict[str, Array]
    initial: dict[str, Array]

    def __repr__(self) -> str:
        return (
            f"<Prediction of shape {self.y.shape}, with {', '.join([*self.params, *self.initial])}>"
        )


class PeriodicForm:
    """A model and its measured oscillation, ready to be evaluated at many parameters.

    `estimate` is split into `linear` and `nonlinear`. `period` is the one given or found; it is
    None for data that do not repeat, whose first third is then not compared (Remark 3.6).
    The other arguments are those of `guess`.
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        *,
        estimate: Iterable[str],
        period: float | None = None,
        params: Mapping[str, float] | None = None,
        inputs: Mapping[str, Any] | None = None,
        observe: Mapping[str, str] | None = None,
    ) -> None:
        options.system_of(model)
        names = parameter_names(model, estimate, "estimate")
        fixed = {k: x for k, x in as_dict(params, "params").items() if k not in names}
        datasets = match(model, data, params=fixed, inputs=inputs, observe=observe)
        if len(datasets) != 1 or len(datasets[0].series) != 1:
            raise DataError("the periodic form takes one measured state, from one experiment")
        self._model, self._dataset, (self._series,) = model, datasets[0], datasets[0].series
        self._structure = structure = recognise(model, self._series.name)
        roots = [*structure.g, *(each.rate for each in structure.driven), *structure.forcing]
        used = {leaf.value for leaf in leaves([*roots, *sum(structure.matrix, ())], Op.PARAMETER)}
        if not used.issuperset(names):
            absent = ", ".join(name for name in names if name not in used)
            raise OptionError(
                f"the periodic form estimates what stands in the equations, unlike {absent}"
            )
        unneeded = {name: 0.0 for name in model.parameters if name not in used or name in names}
        self._known = options.parameter_values(model._system, self._dataset.params | unneeded)
        prepare_inputs(model._system, self._dataset.inputs)
        self._inputs = {name: vectorised(name, x) for name, x in self._dataset.inputs.items()}

        with one_thread():
            self._signal = signal = read_signal(
                self._series, period and options.positive(period, "period")
            )
        cells = min(max(signal.samples, CELLS[0]), CELLS[1] * (1 if signal.periodic else 8))
        self._step = signal.length / cells
        self._times = signal.start + self._step * (np.arange(cells)[:, None] + NODES)[..., None]
        self._y = signal.curve(self._times.ravel()).reshape(self._times.shape)
        spectrum = np.abs(np.fft.rfft(self._y[:, 2, 0]))
        turns = 1 if signal.periodic else max(1 + int(np.argmax(spectrum[1:])), 2)
        self._turn = signal.length / turns
        self._gain = GAIN / self._turn
        # Rows are the ends of the cells; the last is also the start of a period.
        self._rows = (
            np.arange(-1, cells - 1)
            if signal.periodic
            else np.arange(int(TRANSIENT * cells), cells)
        )
        self.period = signal.length if signal.periodic else None
        self.t: Array = signal.start + self._step * (self._rows + 1)
        self.y: Array = self._y[self._rows, 2, 0]

        if structure.hidden:
            generic = np.random.default_rng(0).uniform(1, 2, len(names))
            check_observable(self._matrices(dict(zip(names, generic, strict=True)))[0])
        self.linear = tuple(linear_parameters(structure, names))
        self.nonlinear = tuple(name for name in names if name not in self.linear)
        self._project_out_linear()
        wrt = [structure.graph.parameter(name) for name in self.nonlinear]
        wrt += [structure.graph.past(x.state, 0, structure.graph.time) for x in structure.driven]
        rates = [*(each.rate for each in structure.driven), *structure.g]
        self._partials = [Partial(leaf).of_all(rates) for leaf in wrt]

    def _project_out_linear(self) -> None:
        """The regressors depend on no unknown, so they are filtered and factored once."""
        graph, g = self._structure.graph, self._structure.g
        slopes = [Partial(graph.parameter(name)).of_all(g) for name in self.linear]
        columns = [self._filter([0.0, *self._evaluate(row, {}, {})]) for row in slopes]
        self._regressors = np.concatenate([np.empty((len(self.t), 0)), *columns], axis=1)
        sizes = np.linalg.norm(self._regressors, axis=0)
        if self.linear and not (
            np.all(sizes > 0) and np.linalg.cond(self._regressors / sizes) < 1e9
        ):
            raise DataError(
                f"these data cannot tell {', '.join(self.linear)} apart: they multiply signals "
                "that are not independent; fix one of them"
            )
        self._inverse = np.linalg.pinv(self._regressors / sizes) / sizes[:, None]

    def _evaluate(
        self, roots: Sequence[Node], values: Values, driven: Mapping[int, Array]
    ) -> list[Array]:
        states = {self._structure.observed: self._y, **driven}
        evaluator = Evaluator(
            self._known | dict(values),
            self._inputs,
            lambda k, *_: states[k],
            0,
            self._signal.length,
            0,
        )
        return evaluator.all(roots, self._times)

    def _solve(self, alpha: Any, w: Any) -> Array:
        shape = np.broadcast_shapes(np.shape(alpha), np.shape(w), self._times.shape)
        alpha, w = (
            np.ascontiguousarray(np.broadcast_to(x, shape), dtype=float) for x in (alpha, w)
        )
        return periodic_solution(alpha, w, self._step)

    def _driven(self, values: Values) -> dict[int, Array]:
        found: dict[int, Array] = {}
        for each in self._structure.driven:
            found[each.state] = self._solve(*self._evaluate([each.alpha, each.w], values, found))
        return found

    def _filter(self, g: Sequence[Any]) -> Array:
        """The sum of s^(n - k) g[k]/(s + l)^n at the rows, by Horner's rule in 1/(s + l)."""
        n, total = len(g) - 1, np.zeros_like(self._times)
        for j in range(n, -1, -1):
            for k in range(j + 1):
                total = total + math.comb(n - k, j - k) * (-self._gain) ** (j - k) * g[k]
            total = self._solve(-self._gain, total) if j else total
        return np.asarray(total[self._rows, 2])

    def _errors(self, values: Values, driven: Mapping[int, Array]) -> tuple[Array, Array]:
        """y_hat - y, and the linear parameters: one column a vector of parameters."""
        errors = self._filter([-self._y, *self._evaluate(self._structure.g, values, driven)])
        # Not a matrix product, whose rounding would depend on BLAS and on the other columns.
        linear = -np.einsum("pt,tv->pv", self._inverse, errors)
        return errors + np.einsum("tp,pv->tv", self._regressors, linear), linear

    def _gradient(self, values: Values) -> Array:
        """The exact derivatives of the errors: each driven state's obey its own recurrence."""
        structure, driven, count = self._structure, self._driven(values), len(self.nonlinear)
        partials = [self._evaluate(row, values, driven) for row in self._partials]
        moved: list[Array] = []

        def total(row: int) -> Array:
            direct: Array = np.concatenate([partials[p][row] for p in range(count)], axis=2)
            return sum((partials[count + k][row] * x for k, x in enumerate(moved)), direct)

        for k in range(len(structure.driven)):
            moved.append(self._solve(partials[count + k][k], total(k)))
        rows = range(len(moved), len(moved) + len(structure.g))
        slopes = self._filter([0.0, *map(total, rows)])
        projected: Array = slopes - self._regressors @ (self._inverse @ slopes)
        return projected

    def _states(self, values: Values, driven: Mapping[int, Array], row: int) -> dict[int, Array]:
        """Every state at one row. `values` holds the linear parameters too."""
        structure, cell = self._structure, self._rows[row]
        found = {k: x[cell, 2] for k, x in {structure.observed: self._y, **driven}.items()}
        if not structure.hidden:
            return found
        cells = cell + np.arange(min(round(self._turn / self._step / 8), len(self._y) // 4))
        cells %= len(self._y)
        forcing = np.stack(np.broadcast_arrays(*self._evaluate(structure.forcing, values, driven)))
        forcing, matrices = forcing[:, cells, 2].T, self._matrices(values)
        lanes = max(len(forcing), len(matrices))
        starts = [
            hidden_start(
                matrices[k % len(matrices)],
                forcing[k % len(forcing)],
                self._y[cells, 2, 0],
                self._step,
            )
            for k in range(lanes)
        ]
        return found | dict(zip(structure.hidden, np.transpose(starts), strict=True))

    def _matrices(self, values: Values) -> Array:
        """c and B, for each vector of parameters."""
        size = len(self._structure.hidden)
        entries = self._evaluate(sum(self._structure.matrix, ()), values, {})
        columns = np.broadcast_arrays(*(entry[0, 0] for entry in entries))
        return np.transpose(columns).reshape(-1, size + 1, size)

    def _values(self, params: Mapping[str, ArrayLike]) -> tuple[dict[str, Array], bool]:
        named = named_columns(params)
        if named is None or set(params := dict(named)) != set(self.nonlinear):
            raise OptionError(
                f"give values for exactly the nonlinear parameters, {list(self.nonlinear)}"
            )
        given = [reals(params[x], f"the parameter {x!r}") for x in self.nonlinear]
        try:
            columns = np.broadcast_arrays(*given)
        except ValueError:
            raise OptionError("each parameter needs one number, or one for every vector") from None
        single = not columns or columns[0].ndim == 0
        return dict(zip(self.nonlinear, map(np.ravel, columns), strict=True)), single

    def __call__(
        self, params: Mapping[str, ArrayLike], *, threads: int | None = None
    ) -> Prediction:
        """Evaluate at numbers, or arrays of them. A vector with no periodic solution gives NaN."""
        columns, single = self._values(params)
        count = len(next(iter(columns.values()), [0]))
        y = np.empty((count, len(self.t)))
        linear, states = (
            np.empty((len(self.linear), count)),
            np.empty((len(self._model.states), count)),
        )

        def work(first: int) -> None:
            lanes = slice(first, first + LANES)
            values = {name: column[lanes] for name, column in columns.items()}
            with np.errstate(all="ignore"):
                driven = self._driven(values)
                errors, linear[:, lanes] = self._errors(values, driven)
                y[lanes] = errors.T + self.y
                values.update(zip(self.linear, linear[:, lanes], strict=True))
                for k, value in self._states(values, driven, 0).items():
                    states[k, lanes] = value

        workers = usable_cores() if threads is None else options.count(threads, "threads")
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(work, range(0, count, LANES)))
        pick: Any = 0 if single else slice(None)
        return Prediction(
            self.t, y[pick], dict(zip(self.linear, linear[:, pick], strict=True)),
            dict(zip(self._model.states, states[:, pick], strict=True)),
        )  # fmt: skip

    def gradient(self, params: Mapping[str, float]) -> Array:
        """Of the predicted output: one row a time, one column a nonlinear parameter."""
        columns, single = self._values(params)
        if not single:
            raise OptionError("the gradient is for one vector of parameters at a time")
        with np.errstate(all="ignore"):
            return self._gradient(columns) if columns else np.empty((len(self.t), 0))

    def __repr__(self) -> str:
        period = "no period" if self.period is None else f"period {self.period:.6g}"
        split = f"linear {list(self.linear)}, nonlinear {list(self.nonlinear)}"
        return f"<PeriodicForm with {period}; {split}>"
