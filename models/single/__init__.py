"""The G/G/C/K queue."""

from queuecube.models.single.system import QUEUE

SYSTEMS = (QUEUE,)
