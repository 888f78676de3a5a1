"""SONATA's spike reports, from the simulators of the Allen Institute and the Blue Brain Project."""

from pointproc._errors import require_choice
from pointproc.io.clusters import cluster_units
from pointproc.io.containers.tree import Tree
from pointproc.io.found import Options, Units, prefixed
from pointproc.io.reader import Reader, Source


class Sonata(Reader):
    """`/spikes/<population>/timestamps`, in milliseconds unless stated, beside `node_ids`."""

    name = "SONATA"
    obeys = ("variable",)

    def claims(self, source: Source) -> bool:
        return source.tree is not None and bool(_populations(source.tree))

    def read(self, source: Source, options: Options) -> Units:
        assert source.tree is not None
        tree = source.tree
        populations = _populations(source.tree)
        if options.variable is not None:
            chosen = options.variable.removeprefix("spikes.")
            require_choice("population", chosen, populations)
            populations = {chosen: populations[chosen]}
        found = {}
        for name, (times, ids) in populations.items():
            stated = tree.attributes(times.rpartition("/")[0]) | tree.attributes(times)
            found[name] = cluster_units(
                tree.array(times), tree.array(ids), stated.get("units", "ms")
            )
        return prefixed(found)


def _populations(tree: Tree) -> dict[str, tuple[str, str]]:
    """The places of each population's times and node numbers."""
    if tree.has("spikes/gids") and tree.has("spikes/timestamps"):  # the first version had only one
        return {"spikes": ("spikes/timestamps", "spikes/gids")}
    names = tree.subgroups("spikes") if "spikes" in tree.subgroups("") else []
    return {
        name: (f"spikes/{name}/timestamps", f"spikes/{name}/node_ids")
        for name in names
        if tree.has(f"spikes/{name}/node_ids")
    }
