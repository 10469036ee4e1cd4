"""`convert --to mindinsight`, as a plugin of its own."""

from graphfold.sdk import Model, hookimpl


@hookimpl
def graphfold_convert(model: Model, target: str) -> Model | None:
    if target != "mindinsight":
        return None
    from graphfold_adapters.mindspore.model import AnfModel
    from graphfold_adapters.mindspore.summary import SummaryModel
    from graphfold_adapters.mindspore.translation import Translation

    is_readable = isinstance(model, AnfModel) and hasattr(model.proto, "graph")
    return model if is_readable or isinstance(model, SummaryModel) else Translation(model)
