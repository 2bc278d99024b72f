"""From -model to the class that implements it."""

from importlib import import_module

from mpi4py import MPI

from petscphase.models.model import Model
from petscphase.options.settings import Settings


def build_model(comm: MPI.Comm, settings: Settings) -> Model:
    """A mesh model is the class NameInCamelCase of the file name_of_model.py; a grid run never imports them."""
    name = "on_grid" if settings["discretization"] == "fd" else settings["model"]
    class_name = "GridModel" if name == "on_grid" else name.title().replace("_", "")
    model: Model = getattr(import_module(f"petscphase.models.{name}"), class_name)(comm, settings)
    choices = ("model", "discretization", "degree", "velocity_element")
    model.identity = {
        **{f"-{name}": str(settings[name]) for name in choices if settings[name] is not None},
        **model.identity,
        "the fields": " ".join(model.layout.fields),
    }
    return model
