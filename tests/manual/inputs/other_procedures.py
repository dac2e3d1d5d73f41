from tests.manual.inputs.generic import write

__all__ = ["write"]
