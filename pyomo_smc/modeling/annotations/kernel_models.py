"""Refusing the objects of ``pyomo.kernel``, which look like components and are not."""

from pyomo.core.kernel.base import ICategorizedObject

from pyomo_smc.errors import ModelError


def refuse_kernel(item: object) -> None:
    """Raise a ModelError if the item is a kernel model or a part of one."""
    if isinstance(item, ICategorizedObject):
        name = f" '{item.name}'" if item.name else ""
        raise ModelError(
            f"The {type(item).__name__}{name} comes from pyomo.kernel, whose models are not "
            "supported. Build the model with pyomo.environ: ConcreteModel, Var, Param and so on."
        )
