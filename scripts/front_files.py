"""An import-linter contract: a name that starts with an underscore is private to the folder that holds it."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class FrontFiles(Contract):
    """Refuses an import of ``a.b._c`` or of anything inside it from outside ``a.b``."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        breaches = [
            f"{importer} -> {module}"
            for module in sorted(graph.modules)
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if not f"{importer}.".startswith(module[: module.rfind("._") + 1])
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for breach in check.metadata["breaches"]:
            output.print_error(breach)
