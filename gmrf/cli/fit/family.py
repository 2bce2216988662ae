"""Reading --family and the options that go with it, and --coef-prior."""

import ast
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from gmrf.cli.fit.effects import parsed, read_value, read_word
from gmrf.families import Family
from gmrf.models.tables.formula import Formula
from gmrf.parameters.priors import PRIORS

_COLUMNS = ("exposure", "trials", "by", "censored", "times")
# The argument of a family that each option gives.
_OPTIONS = {"exposure": "exposure", "trials": "trials", "noise": "noise", "noise_by": "by"}


def _setting(name: str, node: ast.expr) -> Any:
    return read_word(node) if name in _COLUMNS else read_value(node)


def _noise(text: str) -> Any:
    """A number, a prior, or the name of a column."""
    try:
        return read_value(parsed(text))
    except (SyntaxError, TypeError, ValueError):
        if text.partition("(")[0] in PRIORS:
            raise ValueError(
                f"cannot read --noise {text!r}; write a prior as in 'PCSigma(1, 0.05)'"
            ) from None
        return text


def read_family(form: dict[str, Any]) -> Family:
    """A name such as poisson, or a call such as NegativeBinomial(size=2), with the options added."""
    text = form["family"] or "gaussian"
    kind: Any = type(Family.named(text.partition("(")[0].strip()))
    known = [item.name for item in fields(kind) if item.name != "labels"]
    try:
        call: Any = parsed(f"family({text.partition('(')[2] or ')'}")
        given = dict(zip(known, call.args, strict=False)) | {item.arg: item.value for item in call.keywords}
        if given.keys() - set(known) or len(call.args) > len(known):
            raise ValueError(f"{kind.__name__} takes only {', '.join(known)}")
        settings = {name: _setting(name, node) for name, node in given.items()}
    except (SyntaxError, TypeError, AttributeError, RecursionError):
        raise ValueError(
            f"cannot read --family {text!r}; write it as in poisson or 'StudentT(df=4)'"
        ) from None
    except ValueError as error:
        raise ValueError(f"--family {text!r}: {error}") from None
    for option, name in _OPTIONS.items():
        if (value := form[option]) is None:
            continue
        if name not in known:
            suited = {"exposure": "poisson or negative_binomial", "trials": "binomial"}.get(name, "gaussian")
            raise ValueError(f"{kind.__name__} takes no --{option.replace('_', '-')}; use --family {suited}")
        settings[name] = _noise(value) if name == "noise" else value
    return kind(**settings)


def read_coef_prior(texts: Sequence[str]) -> Any:
    """One prior for every coefficient, or several of the form NAME=Normal(0, 1)."""
    priors = {}
    for text in texts:
        name, found, rest = text.rpartition("Normal(")
        try:
            if not found or (name.strip() and not name.strip().endswith("=")):
                raise TypeError
            priors[name.strip().removesuffix("=").strip()] = read_value(parsed(found + rest))
        except (SyntaxError, TypeError):
            raise ValueError(
                f"--coef-prior takes 'Normal(0, 1)' or 'NAME=Normal(0, 1)', not {text!r}"
            ) from None
    if "" in priors and len(texts) > 1:
        raise ValueError("a --coef-prior with no name is for every coefficient; give it alone, or name each")
    return priors.get("", priors or None)


def with_flags(frame: pd.DataFrame, formula: Formula, name: str, sides: pd.Series) -> pd.DataFrame:
    """The table with the side of each censored response, which a response such as 1 / y turns round."""
    value, cut = formula.columns(frame, response=True)[0], frame[(sides != 0) & formula.observed(frame)]
    nudged = cut.assign(**{value: cut[value] + 1e-6 * cut[value].abs().clip(1e-30)})
    rising = pd.Series(np.where(formula.y(nudged) < formula.y(cut), -1, 1), cut.index)
    return frame.assign(**{name: sides * rising.reindex(frame.index, fill_value=1)})
