"""Which function fits each model to each market."""

from vixbounds.calibration.request import Target
from vixbounds.calibration.task import Fit
from vixbounds.calibration.vix.bergomi import fit_bergomi

FITS: dict[tuple[str, Target], Fit] = {
    ("bergomi", "vix"): fit_bergomi,
}
