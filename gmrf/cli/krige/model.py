"""The options of ``gmrf krige`` that describe the model."""

from typing import Any

import click

from gmrf.cli import options
from gmrf.cli.maps.options import graph
from gmrf.cli.options import flags

KERNEL_OPTIONS = ("kernel", "nu", "range", "sigma", "anisotropic", "angle", "set", "terms")

model_options = options.bundle(
    "form",
    KERNEL_OPTIONS,
    click.option("--kernel", metavar="NAME", help="A class in gmrf.kernels, such as Matern, Askey or BYM2."),
    click.option("--nu", metavar="NU|estimate", help="The smoothness; 0.5 is the exponential kernel."),
    click.option(
        "--range", cls=options.Several, type=float, metavar="R...", help="The range, or one for each axis."
    ),
    click.option("--sigma", type=float, metavar="SD", help="The field's standard deviation."),
    click.option("--anisotropic", is_flag=True, help="Estimate a range for each axis, and in 2-D an angle."),
    click.option("--angle", type=float, metavar="DEG", help="Turn the first range anticlockwise from x."),
    click.option("--set", multiple=True, metavar="NAME=VALUE", help="Fix another parameter, as in rho=0.9."),
    click.option(
        "--terms", type=click.IntRange(1, 3), metavar="N", help="Sum N kernels with their own ranges."
    ),
)
fit_options = options.bundle(
    "fitting",
    ("noise", "trend", "method", "reml", "draws", "neighbours", "transform"),
    click.option(
        "--noise", metavar="SD|COL", help="The measurement error's standard deviation, or its column."
    ),
    click.option("--trend", type=click.Choice(["none", "constant", "linear"]), help="[default: constant]"),
    click.option(
        "--transform",
        type=click.Choice(["log", "sqrt", "boxcox", "auto"]),
        help="Fit skewed values on this scale. The results are on their own.",
    ),
    click.option("--method", type=click.Choice(options.METHODS), help="[default: auto]"),
    click.option("--reml", is_flag=True, help="Use the restricted likelihood."),
    click.option("--draws", type=int, metavar="N", help="Draws behind the iterative route's std."),
    click.option(
        "--neighbours", type=int, metavar="N", help="Neighbours on the Vecchia route. [default: enough]"
    ),
)
geometry_options = options.bundle(
    "geometry",
    ("sphere", "period", "graph", "adjacency", "vertices", "max_edge"),
    options.sphere,
    click.option(
        "--period", type=float, metavar="P", help="The one coordinate wraps at P, such as 360 or 365."
    ),
    graph,
    click.option("--vertices", type=int, metavar="N", help="Mesh the sphere with about N vertices."),
    click.option("--max-edge", type=float, metavar="H", help="Mesh the plane with edges of at most H."),
)


def make_domain(sphere: bool, period: float | None, vertices: int | None = None, **others: Any) -> Any:
    """The domain that does not depend on the data, or ``None`` for flat space and for a graph."""
    from gmrf.domains import Circle, Sphere

    chosen = flags({"sphere": sphere, "period": period} | others | {"adjacency": None})
    if len(chosen) > 1:
        raise ValueError(f"{' and '.join(chosen)} are different geometries; give one")
    if vertices is not None and not sphere:
        raise ValueError("--vertices goes with --sphere; on the plane, use --max-edge")
    if others.get("adjacency") and not others.get("graph"):
        raise ValueError("--adjacency describes a graph; give --graph too")
    if sphere:
        return Sphere(vertices, radius=options.EARTH_RADIUS_KM)
    return None if period is None else Circle(period=period)


def kernel_class(name: str) -> Any:
    from gmrf import kernels

    classes = {key: getattr(kernels, key) for key in kernels.__all__}
    families = {
        key: family
        for key, family in classes.items()
        if isinstance(family, type) and issubclass(family, kernels.Kernel)
        if key not in ("Kernel", "Isotropic", "Sum", "Product")
    }
    for key, family in families.items():
        if key.lower() == name.lower().replace("-", "").replace("_", ""):
            return family
    raise ValueError(f"there is no kernel {name!r}; choose from {', '.join(families)}")


def _number(name: str, text: str) -> float | None:
    if text.lower() in ("estimate", "auto", "none"):
        return None
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{name} must be a number or the word estimate, not {text!r}") from None


def _settings(form: dict[str, Any], dim: int) -> dict[str, Any]:
    settings = {key: form[key] for key in ("sigma", "angle") if form[key] is not None}
    if form["nu"] is not None:
        settings["nu"] = _number("--nu", form["nu"])
    for pair in form["set"]:
        name, _, text = pair.partition("=")
        settings[name] = _number(f"--set {name}", text)
    if form["range"]:
        settings["range"] = form["range"][0] if len(form["range"]) == 1 else form["range"]
    if form["anisotropic"] or (form["angle"] is not None and not form["range"]):
        if len(form["range"]) == 1:
            raise ValueError("--anisotropic takes one --range for each axis, or none")
        settings = {"range": (None,) * dim} | ({"angle": None} if dim == 2 else {}) | settings
    return settings


def make_kernel(form: dict[str, Any], domain: Any, dim: int) -> Any:
    """The kernel that the options describe, or ``None`` if they leave it to the engine."""
    from dataclasses import fields

    from gmrf.kernels import Sum

    on_graph = domain is not None and domain.space.kind == "graph"
    if not flags(form) and not on_graph:
        return None
    family = kernel_class(form["kernel"] or ("ICAR" if on_graph else "Matern"))
    if not family._stationary:
        raise ValueError(f"{family.__name__} is for gmrf fit; see its options --water and --vary")
    known = [field.name for field in fields(family)]
    settings = _settings(form, dim)
    if unknown := [name for name in settings if name not in known]:
        raise ValueError(f"{family.__name__} has no {unknown[0]}; its parameters are {', '.join(known)}")
    if "period" in known and hasattr(domain, "period"):
        settings.setdefault("period", domain.period)
    count = form["terms"] or 1
    if count > 1 and (form["range"] or form["sigma"] is not None):
        raise ValueError("--terms estimates each term's range and sigma; leave out --range and --sigma")
    return family(**settings) if count == 1 else Sum((family(**settings),) * count)
