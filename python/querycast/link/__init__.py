"""Serial links to boards that run the node application. docs/protocol.md gives the bytes."""

from querycast.link.fleet import Fleet
from querycast.link.messages import Cycles, NodeInfo
from querycast.link.node import Answer, Node

__all__ = ["Answer", "Cycles", "Fleet", "Node", "NodeInfo"]
