"""scikit-learn's conventions for an estimator's parameters, without importing it."""

import inspect
from typing import Any, Self


class Estimator:
    """An object whose constructor only stores its arguments."""

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: item.default for name, item in inspect.signature(cls).parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments and, if ``deep``, the kernel's as ``kernel__nu`` and so on."""
        params = {name: getattr(self, name) for name in self._defaults()}
        if deep and hasattr(params["kernel"], "arguments"):
            params |= {f"kernel__{name}": value for name, value in params["kernel"].arguments().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Replace arguments by the names that `get_params` gives. It takes effect at the next fit."""
        own = {name: value for name, value in params.items() if name in self._defaults()}
        kernel = own.get("kernel", self.get_params(deep=False)["kernel"])
        known = [*self._defaults(), *(f"kernel__{name}" for name in getattr(kernel, "arguments", dict)())]
        if unknown := [name for name in params if name not in known]:
            raise ValueError(
                f"{type(self).__name__} has no parameter {unknown[0]!r}; it has {', '.join(known)}"
            )
        if nested := {name.removeprefix("kernel__"): params[name] for name in params.keys() - own.keys()}:
            own["kernel"] = type(kernel)(**kernel.arguments() | nested)
        vars(self).update(own)
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def get_metadata_routing(self) -> Any:
        """Asks scikit-learn to pass on covariates and a score's weights."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        for method in (request.fit, request.predict, request.score):
            method.add_request(param="covariates", alias=True)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __repr__(self) -> str:
        shown = []
        for name, default in self._defaults().items():
            value = getattr(self, name)
            if getattr(value, "ndim", 0):
                shown.append(f"{name}=<{len(value):,} values>")
            elif type(value) is not type(default) or value != default:
                shown.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"
