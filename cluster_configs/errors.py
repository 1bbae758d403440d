"""What can go wrong with a cluster, in words meant for the user."""


class ClusterError(Exception):
    """A cluster cannot be used. `bad_input` says that the user's options or profile are why."""

    def __init__(self, message: str, bad_input: bool = False) -> None:
        super().__init__(message)
        self.bad_input = bad_input


def missing_extra(error: ImportError, extra: str) -> ClusterError:
    return ClusterError(
        f"This cluster needs {error.name}. In feederflow's folder, run: pip install '.[{extra}]'"
    )
