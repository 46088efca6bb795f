"""The logger that says, at DEBUG, which way each call took and why."""

import logging

logger = logging.getLogger("rpcfast")
