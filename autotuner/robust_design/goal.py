"""What a loop's settings are for."""

from dataclasses import dataclass, field, replace

from autotuner.design import AcceptancePolicy, BlockAbilities, Specification

_SLACK = 0.15
"""How far the 95 % bound on Ms may lie over the specification, as a part of Ms - 1."""


@dataclass(frozen=True)
class Goal:
    """`max_op_noise` is a standard deviation in output units, and `op_span` the output's range.

    `op_step` is how far the output may move while settings are verified, if they will be written.
    """

    specification: Specification = field(default_factory=Specification)
    block: BlockAbilities = field(default_factory=BlockAbilities)
    policy: AcceptancePolicy = field(default_factory=AcceptancePolicy)
    max_op_noise: float | None = None
    op_span: float = 100.0
    op_step: float | None = None

    @property
    def allowed_worst_ms(self) -> float:
        """The 95 % bound on Ms that an Ms design must keep to."""
        asked = self.specification.ms_limit
        allowed = asked + _SLACK * (asked - 1)
        # Asking for more than the policy allows is for the policy to refuse, not to hide.
        return min(allowed, self.policy.max_ms) if asked <= self.policy.max_ms else allowed

    @property
    def allowed_noise(self) -> float | None:
        """In output units. The specification's own limit comes first."""
        percent = self.specification.max_output_noise
        return percent / 100 * self.op_span if percent else self.max_op_noise

    @property
    def objective(self) -> Specification:
        """The specification, with the noise limit in it wherever that was given."""
        noise = self.allowed_noise
        percent = min(max(100 * noise / self.op_span, 1e-9), 100.0) if noise else None
        return replace(self.specification, max_output_noise=percent)
