from .nodes import read_nodes as read_nodes
from .nodes import write_nodes as write_nodes
from .things import load as load
from .things import save as save
from .things import verify as verify
