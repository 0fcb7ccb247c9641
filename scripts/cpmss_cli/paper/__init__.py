"""The paper's figures and numbers, made again.

A study is a function that takes the `Lab` and returns a `Section`: one figure, and the claims
that its data bear on.
"""

from . import beyond, closed_forms, noma, peak_power, single_user

STUDIES = (
    closed_forms.correlation,
    single_user.im,
    single_user.cim,
    single_user.pulses,
    single_user.spreading_factors,
    single_user.detection,
    single_user.schemes,
    closed_forms.efficiency,
    peak_power.rolloff,
    noma.power_allocation,
    noma.linear,
    noma.amplified,
    noma.variants,
    beyond.joint_ml,
    beyond.impairments,
    beyond.spectrum,
)
