"""The law of the standardised returns: one module a family, and their registry."""

from densecast.densities import gram_charlier, mme, mme_t, normal, snp, student
from densecast.densities.base import Density

DENSITIES: dict[str, type[Density]] = {
    "normal": normal.Normal,
    "t": student.Student,
    "gram_charlier": gram_charlier.GramCharlier,
    "snp": snp.SemiNonparametric,
    "mme": mme.MomentsExpansion,
    "mme_t": mme_t.StudentMomentsExpansion,
}
