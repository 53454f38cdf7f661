"""Open networks with bursty traffic: any routing, the banyan, and a route under window control."""

from queuecube.models.networks.banyan import BANYAN
from queuecube.models.networks.network import NETWORK
from queuecube.models.networks.window_route import WINDOW_ROUTE

SYSTEMS = (NETWORK, BANYAN, WINDOW_ROUTE)
