"""Reading format 1, which held a `Kriging` model with its estimates as a second kernel."""

from typing import Any


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """The same model in format 2."""
    settings, kernel, nodes = state["settings"], state["kernel"], state["discretisation"]
    template = state["template"].on((settings["domain"] or kernel).space)
    values = {item.name: kernel.values()[item.name] for item in template.free()}
    fit = {
        "reason": "the saved model used it",
        "values": values if state["noise"] is None else values | {"noise": state["noise"]},
        "converged": state["converged"],
        "notes": tuple(state["caveats"]),
        "errors": state["standard_errors"],
        "engine": state["method"],
        "nodes": [] if nodes is None else [nodes],
        "options": {"draws": settings["draws"]},
    }
    kept = {key: state[key] for key in ("settings", "names", "data")}
    return {"model": "Kriging", **kept, "template": template, "fit": fit}
