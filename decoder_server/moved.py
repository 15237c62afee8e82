"""Import paths of release 1.0 that lead to where their modules are today."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from importlib.abc import Loader  # slow to import, and every process passes through here

_PACKAGE = "decoder_server."

# Below `decoder_server`, but for the codec. A package takes its modules along.
MOVED = {
    "analysis.space_table": "blocks.formats.table.points",
    "blocks.hdf5": "blocks.formats.hdf5",
    "blocks.mat": "blocks.formats.mat",
    "blocks.npz": "blocks.formats.npz",
    "blocks.nwb": "blocks.formats.nwb",
    "blocks.scout": "blocks.formats.hdf5_probe",
    "blocks.table": "blocks.formats.table",
    "control.blocks": "control.storage.blocks",
    "control.cards": "control.storage.listings",
    "control.decoders": "control.storage.decoders",
    "control.engine_process": "control.engine.process",
    "control.health": "control.monitoring.health",
    "control.metrics": "control.monitoring.metrics",
    "control.monitor": "control.monitoring.monitor",
    "control.recorder": "control.storage.recorder",
    "control.routes.files": "control.routes.uploads",
    "control.store": "control.storage.folder",
    "control.supervisor": "control.engine.supervisor",
    "control.tasks": "control.jobs.fitting",
    "control.trajectory": "control.monitoring.trajectory",
    "control.worker": "control.jobs.worker",
    "decoding.channels": "decoding.fitting.channels",
    "decoding.dataset": "decoding.fitting.dataset",
    "decoding.extras": "decoding.fitting.knowledge",
    "decoding.factors": "decoding.fitting.factors",
    "decoding.filters": "decoding.fitting.filters",
    "decoding.folds": "decoding.fitting.folds",
    "decoding.gru": "decoding.methods.gru",
    "decoding.intent": "decoding.fitting.intent",
    "decoding.kalman": "decoding.methods.kalman",
    "decoding.lineage": "decoding.adapting.lineage",
    "decoding.linear": "decoding.fitting.linear",
    "decoding.moments": "decoding.fitting.moments",
    "decoding.network": "decoding.runtime.network",
    "decoding.ole": "decoding.methods.ole",
    "decoding.pv": "decoding.methods.pv",
    "decoding.scores": "decoding.fitting.scores",
    "decoding.search": "decoding.fitting.search",
    "decoding.sizing": "decoding.fitting.memory",
    "decoding.spaces": "decoding.fitting.spaces",
    "decoding.substitution": "decoding.adapting.substitution",
    "decoding.threads": "decoding.fitting.threads",
    "decoding.validation": "decoding.fitting.validation",
    "decoding.wiener": "decoding.methods.wiener",
    "stream.bridges": "rigs.bridges",
    "stream.replay": "rigs.replay",
    "stream.wire": "decoder_client.wire",
}


def new_path(name: str) -> str | None:
    """The full name that a module has today, if it has moved."""
    if not name.startswith(_PACKAGE):
        return None
    path = name.removeprefix(_PACKAGE)
    for old, new in MOVED.items():
        if path == old or path.startswith(f"{old}."):
            package = "" if new.startswith("decoder_client") else _PACKAGE
            return package + new + path.removeprefix(old)
    return None


class OldPaths:
    """Gives the very same module under its old name, and only when that is asked for."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        new = new_path(name)
        return ModuleSpec(name, cast("Loader", self), origin=new) if new else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        sys.modules[module.__name__] = import_module(module.__spec__.origin)
