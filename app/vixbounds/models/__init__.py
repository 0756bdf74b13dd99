"""The models, one to a file. Listing one here gives it to HTTP, the command line and the page."""

from vixbounds.models.bergomi import Bergomi
from vixbounds.models.cev_heston import CevHeston
from vixbounds.models.heston import Heston
from vixbounds.models.lsv import Lsv
from vixbounds.models.lsv_ou import LsvOu
from vixbounds.models.pdv import Pdv
from vixbounds.models.quintic_ou import QuinticOu
from vixbounds.models.rough_bergomi import RoughBergomi
from vixbounds.models.three_halves import ThreeHalves

MODELS = (CevHeston, Heston, Lsv, LsvOu, ThreeHalves, Bergomi, RoughBergomi, QuinticOu, Pdv)
