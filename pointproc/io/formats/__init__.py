"""Known formats, one in each file, and those that installed packages add."""

from pointproc._errors import warn
from pointproc._plugins import PLUGIN_ERRORS, offered, why_unused
from pointproc.io.formats.alf import Alf
from pointproc.io.formats.cell_explorer import CellExplorer
from pointproc.io.formats.fieldtrip import FieldTrip
from pointproc.io.formats.klusters import Klusters
from pointproc.io.formats.kwik import Kwik
from pointproc.io.formats.mc_datatool import McDataTool
from pointproc.io.formats.nwb import Nwb
from pointproc.io.formats.phy import Phy
from pointproc.io.formats.phy_struct import PhyStruct
from pointproc.io.formats.pynapple import Pynapple
from pointproc.io.formats.sonata import Sonata
from pointproc.io.formats.spikeinterface import SpikeInterface
from pointproc.io.formats.vendors import VENDORS
from pointproc.io.formats.wave_clus import WaveClus
from pointproc.io.reader import Reader, Source

ENTRY_POINTS = "pointproc.readers"

BUILT_IN: tuple[Reader, ...] = (
    *VENDORS,
    Phy(),
    Alf(),
    Klusters(),
    Kwik(),
    McDataTool(),
    SpikeInterface(),
    Pynapple(),
    Nwb(),
    Sonata(),
    CellExplorer(),
    FieldTrip(),
    WaveClus(),
    PhyStruct(),
)


def reader_for(source: Source) -> Reader | None:
    """The first reader that claims a source. Plugins are asked only after the built-in ones."""
    for reader in BUILT_IN:
        if reader.claims(source):
            return reader
    for entry in offered(ENTRY_POINTS):
        try:
            plugin = entry.load()()
            if not isinstance(plugin, Reader) or not isinstance(plugin.name, str):
                raise TypeError("it is not a pp.Reader with a name")
            if plugin.claims(source):
                return plugin
        except PLUGIN_ERRORS as error:
            warn(why_unused("reader", entry, error))
    return None
