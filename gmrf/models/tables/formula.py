"""A formula's response and design on a table, by formulaic."""

import warnings
from typing import Any

import numpy as np

from gmrf._base.arguments import floats
from gmrf._base.columns import column, label_codes, labels, numbers, require_filled, rows_named
from gmrf._base.types import Bools, Floats
from gmrf.models.tables.columns import used_columns
from gmrf.models.tables.derivatives import design_slopes, log_jacobian
from gmrf.models.tables.expressions import CONTEXT, columns_in

_EXAMPLE = 'write it as "y ~ a + C(b)" or "y ~ 1", and give random terms as effects'


class Formula:
    """A checked formula. `fit` teaches it one table's labels and scales, which `design` then keeps."""

    def __init__(self, text: str) -> None:
        import formulaic

        try:
            parsed = formulaic.Formula(text) if isinstance(text, str) else None
        except (formulaic.errors.FormulaicError, SyntaxError, RecursionError) as error:
            raise ValueError(f"cannot read the formula {text!r} ({_first_line(error)}); {_EXAMPLE}") from None
        sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, formulaic.SimpleFormula) for side in sides) or len(sides[0]) != 1:  # type: ignore[arg-type]
            raise ValueError(f"the formula {text!r} needs one response, a ~, and one mean; {_EXAMPLE}")
        self._left, self._right = sides
        self.response, self._names = str(self._left[0]), [_names_in(side) for side in sides]  # type: ignore[index]
        self._spec: Any = None
        self._response_spec: Any = None

    def columns(self, table: Any, response: bool = False) -> list[str]:
        """Those that the mean reads, or the response."""
        return [
            name
            for name in self._names[not response]
            if name != "pi" or name in getattr(table, "columns", ())
        ]

    def observed(self, table: Any) -> Bools:
        """The rows that have a response."""
        empty = [column(table, name).isna().to_numpy() for name in self.columns(table, response=True)]
        return ~np.any([np.zeros(len(table), bool), *empty], axis=0)

    def y(self, table: Any) -> Floats:
        """The response in rows that have one."""
        if self.response in table.columns:
            values = floats(f"the response {self.response!r}", column(table, self.response))
        else:
            matrix = self._matrix(self._response_spec or self._left, table)
            self._response_spec, values = matrix.model_spec, matrix.to_numpy(np.float64)
            if values.shape[1] != 1:
                raise ValueError(f"the response {self.response} must be one column of numbers")
        return _finite(table, [self.response], values.reshape(-1, 1))[:, 0]

    def log_jacobian(self, table: Any) -> Floats | float:
        """The log of the response's slope in its column, at the fitted rows, if it is a transform of one."""
        import pandas as pd

        name, *others = self.columns(table, response=True) or [self.response]
        if others or name == self.response or table[name].dtype.kind not in "iuf":
            return 0.0

        def transform(values: Floats) -> Floats:
            return self._matrix(self._response_spec, pd.DataFrame({name: values})).to_numpy(np.float64)[:, 0]

        return log_jacobian(transform, numbers(table, name))

    def slopes(self, table: Any, name: str, fitted: Any) -> Floats:
        """The derivative of the design in a column, which needs only the columns in the same terms."""
        terms = [names for term in self._spec.formula if name in (names := _names_in([term]))]
        if any(name in _names_of(factor) for factor in self._categories()):
            raise ValueError(
                f"{name!r} is a category in the formula, so it has no slope; compare predictions"
            )
        shared = [other for other in self.columns(fitted) if other != name and any(other in t for t in terms)]
        rows = fitted.iloc[np.zeros(len(table), np.intp)].set_axis(table.index)
        rows = rows.assign(**dict(used_columns(table, shared).items()))
        values = numbers(table, name) if name in table.columns else None
        return design_slopes(
            lambda at: self.design(rows.assign(**{name: at})), values, numbers(fitted, name), name
        )

    def _categories(self) -> list[str]:
        return [factor for factor, (_, state) in self._spec.encoder_state.items() if "categories" in state]

    def fit(self, table: Any) -> tuple[Floats, list[str]]:
        """The design and the names of its columns."""
        self._table, matrix = table.iloc[:0], self._matrix(self._right, self._filled(table))
        self._spec, names = matrix.model_spec, list(matrix.columns)
        return _finite(table, names, matrix.to_numpy(np.float64).reshape(len(table), -1)), names

    def _filled(self, table: Any) -> Any:
        for name in self.columns(table):
            require_filled(table, name, column(table, name).isna().to_numpy())
        return table

    def design(self, table: Any) -> Floats:
        """The design on another table."""
        from formulaic.errors import DataMismatchWarning

        table = self._filled(table).copy(deep=False)
        for name in self.columns(table):
            table[name] = _like(table, name, self._table[name])
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = self._matrix(self._spec, table)
        return _finite(table, list(matrix.columns), matrix.to_numpy(np.float64).reshape(len(table), -1))

    def _matrix(self, side: Any, table: Any) -> Any:
        from formulaic.errors import DataMismatchWarning, FormulaicError

        try:
            with np.errstate(all="ignore"):
                return side.get_model_matrix(
                    table.reset_index(drop=True), context=CONTEXT, na_action="ignore"
                )
        except DataMismatchWarning:
            raise ValueError(self._unknown_level(table)) from None
        except (FormulaicError, TypeError, KeyError) as error:
            raise ValueError(
                f"the formula cannot be worked out on this table: {_first_line(error)}"
            ) from None

    def _unknown_level(self, table: Any) -> str:
        for factor, (_, state) in self._spec.encoder_state.items():
            names = [name for name in _names_of(factor) if name in table.columns]
            known = list(state.get("categories", ()))
            if len(names) == 1 and known and (new := ~table[names[0]].isin(known).to_numpy()).any():
                return _never_seen(table, names[0], new, known)
        return "a category of the formula has a label that the fit never saw; drop those rows"


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")[:200]


def _names_of(expression: str) -> list[str]:
    return columns_in(expression) if "(" in expression else [expression]


def _names_in(side: Any) -> list[str]:
    names: list[str] = []
    for factor in (factor for term in side for factor in term.factors):
        method = factor.eval_method.value
        names += columns_in(factor.expr) if method == "python" else [factor.expr] * (method == "lookup")
    return list(dict.fromkeys(names))


def _finite(table: Any, names: list[str], values: Floats) -> Floats:
    bad = ~np.isfinite(values)
    if bad.any():
        at = int(bad.any(axis=0).argmax())
        raise ValueError(
            f"{names[at]} is not finite in {rows_named(table, bad[:, at])}; a log needs values above 0 and a "
            "root none below it, so correct or drop those rows, or shift the column"
        )
    return values


def _never_seen(table: Any, name: str, new: Bools, known: Any) -> str:
    label, listed = str(table[name].iloc[new.argmax()]), ", ".join(map(str, list(known)[:8]))
    return (
        f"{name!r} is {label!r} in {rows_named(table, new)}, a label that the fit never saw (it knows "
        f"{listed}); drop those rows, or make {name!r} an IID effect"
    )


def _like(table: Any, name: str, fitted: Any) -> Any:
    """A column in the form that it had in the fit: numbers, or the fit's own categories."""
    import pandas as pd

    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        given = table[name]
        return given if given.dtype.kind in "iufb" else floats(f"the column {name!r}", given)
    known = fitted.cat.categories
    codes = label_codes(table, name, labels(pd.DataFrame({name: pd.Categorical(known, known)}), name)[0])
    if (new := codes >= len(known)).any():
        raise ValueError(_never_seen(table, name, new, known))
    return pd.Categorical.from_codes(codes, dtype=fitted.dtype)
