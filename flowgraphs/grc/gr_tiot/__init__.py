"""tiot's modems and gateway as GNU Radio blocks."""

from .gateway_radio import GatewayRadio
from .modem import ModemError, spec
from .receiver import Receiver
from .transmitter import Transmitter

__all__ = ["GatewayRadio", "ModemError", "Receiver", "Transmitter", "spec"]
