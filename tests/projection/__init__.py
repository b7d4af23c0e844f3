from skfastproj import (
    CodeMatrixProjection,
    FJLTProjection,
    LeanWalshProjection,
    SparseSignProjection,
    SRMProjection,
)

PROJECTIONS = [
    CodeMatrixProjection,
    SRMProjection,
    LeanWalshProjection,
    SparseSignProjection,
    FJLTProjection,
]
