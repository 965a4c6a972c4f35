"""The forward problem's optimal value, stated as a minimum through its Lagrangian dual."""

from fyinv.baselines._pyomo.program import Expression, Program, Row, dot, prices, squares


def duality_gap(program: Program, row: Row) -> Expression:
    """Return an expression whose least value is max V(x) − V(y), where V(x) = h·x − q‖x‖².

    Over Gx ≤ g, Ax = b and ‖Mx − m‖ ≤ r, that maximum is the least g·μ + b·π + m·z + r‖z‖ + q‖x‖²
    subject to Gᵀμ + Aᵀπ + Mᵀz + 2qx = h and μ ≥ 0.
    """
    region, h, q = row.region, row.scores, row.quadratic
    # The multiplier of xₖ ≥ 0 adds nothing to the value, so it is left as the slack of an inequality.
    signs = {bound.normal[0][0] for bound in region.bounds if bound.limit == 0 and bound.normal[0][1] < 0}
    bounds = [bound for bound in region.bounds if bound.limit != 0 or bound.normal[0][1] > 0]

    constraints = bounds + region.inequalities + region.equalities
    multipliers = program.variables(len(bounds) + len(region.inequalities), lower=0)
    multipliers += program.variables(len(region.equalities))
    value = 0.0
    for cone in region.cones:
        z = program.variables(len(cone.parts))
        constraints, multipliers = constraints + cone.parts, multipliers + z
        value += cone.radius * program.norm(z)
    value += dot((constraint.limit for constraint in constraints), multipliers)

    for k, price in prices(region, constraints, multipliers).items():
        if q:
            x = program.variable()
            price, value = price + 2 * q * x, value + q * x * x
        program.require(price >= h[k] if k in signs else price == h[k])

    fixed = region.fixed.tolist()
    shortfall = (x - y for x, y in zip(fixed, row.y, strict=True))
    return value + dot(shortfall, h) + q * (squares(row.y) - squares(fixed))


def positive_part(program: Program, gap: Expression) -> Expression:
    """Return a variable whose least value is max(gap, 0)."""
    excess = program.variable(lower=0)
    program.require(gap <= excess)
    return excess
