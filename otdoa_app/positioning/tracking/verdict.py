"""From a point and its covariance to what a fix reports."""

import math

from otdoa_app.arrays import Floats
from otdoa_app.positioning.geodesy import LocalPlane
from otdoa_app.positioning.records import Candidate
from otdoa_app.positioning.solver.ellipse import COVERAGE, ellipse_of

#: The squared Mahalanobis distance that holds 95% of a Gaussian in two dimensions.
CHI_SQUARE_95 = -2 * math.log(1 - COVERAGE)
#: An ellipse longer than this says no more than the PCIs do.
USELESS_M = 1_000.0


def candidate_at(plane: LocalPlane, point_m: Floats, covariance: Floats) -> Candidate:
    lat_deg, lon_deg = map(float, plane.to_lat_lon(*point_m))
    return Candidate(lat_deg, lon_deg, ellipse_of(CHI_SQUARE_95 * covariance), math.nan)
