"""Measures, bounds and plots that tell which sketch to use, and how large."""

from ._bounds import min_components
from ._coherence import coherence
from ._display import DistortionDisplay
from ._pairwise import PairwiseDistortion, pairwise_distortion
from ._pseudonorm import pseudonorm, pseudonorm_bound
from ._signed_matrix import SignedMatrixProjection
from ._subspace import SubspaceDistortion, subspace_distortion

__all__ = [
    "DistortionDisplay",
    "PairwiseDistortion",
    "SignedMatrixProjection",
    "SubspaceDistortion",
    "coherence",
    "min_components",
    "pairwise_distortion",
    "pseudonorm",
    "pseudonorm_bound",
    "subspace_distortion",
]
